"""From Brazil's inflow history to a fitted model, a policy, a back-test on every complete year, and a report."""

import numpy as np
from brazil_data import REGIONS, load

import cusmuda_store as cs


def add_month(model, data, inflows, month):
    """One month of the four regions and the hub that joins them."""
    stage = model.stage()
    inflow = inflows.add_to(stage, "inflow", season=month)
    stored = stage.state("stored", index=REGIONS, initial=data.stored, lower=0, upper=data.capacity)
    hydro = stage.control("hydro", index=REGIONS, lower=0, upper=data.turbines)
    spill = stage.control("spill", index=REGIONS, lower=0)
    thermal = stage.control("thermal", index=data.plants.index, lower=data.plants.least, upper=data.plants.most)
    deficit = stage.control(
        "deficit", index=(REGIONS, len(data.tiers)), lower=0, upper=np.outer(data.demand[month], data.tiers.depth)
    )
    flow = stage.control("flow", index=([*REGIONS, "hub"],) * 2, lower=0, upper=data.lines)
    imports = flow.sum(axis=0) - flow.sum(axis=1)
    in_region = np.equal.outer(REGIONS, data.plants.index.get_level_values(0).to_numpy(str))
    supply = hydro + in_region @ thermal + deficit.sum(axis=1) + imports[REGIONS]
    stage.constraint(stored.outgoing == stored.incoming + inflow - hydro - spill, name="water")
    stage.constraint(supply == data.demand[month], name="demand")
    stage.constraint(imports["hub"] == 0, name="hub")
    stage.objective(thermal @ data.plants.cost + (deficit @ data.tiers.cost).sum() + (flow * data.line_costs).sum())


if __name__ == "__main__":
    data = load()
    inflows = cs.fit_autoregression(data.history, period=12, realizations=20)
    print(inflows)
    model = cs.Model("Brazil")
    for month in range(12):
        add_month(model, data, inflows, month)
    run = cs.solve(model.build(), run="brazil", overwrite=True, gap=0.05)
    print(f"{run.status}: the expected cost is at least {run.bound:,.0f}, with a {run.gap_kind} gap of {run.gap:.2%}")

    years = data.history.groupby("year").filter(lambda year: year.count().min() == 12)
    back_test = cs.simulate(run, scenarios=years.add_prefix("inflow[").add_suffix("]"))
    costs = back_test.frame("stage_cost").sum(axis="columns")
    print(f"Over {len(costs)} years of history it costs {costs.mean():,.0f}, and most in {costs.idxmax()}")
    print(-cs.Policy(run).marginal_values("stored[SE]", levels=5).round(1))
    cs.report(run, output="brazil.html")
