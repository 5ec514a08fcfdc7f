"""A hydro system plant by plant: from a raw inflow history to a fit, a policy, a back-test and a report.

python cascade.py             a synthetic cascade, with a synthetic history
python cascade.py FOLDER      Brazil's 152 plants (see cascade_data.py), which takes minutes
"""

import sys

import numpy as np
import pandas as pd
from cascade_data import read, synthetic

import cusmuda_store as cs

HOURS, HM3 = 730, 730 * 3600 / 1e6  # in a month, and in a month of 1 m3/s
UNITS = {"volume": "hm3", "inflow": "m3/s", "turbined": "m3/s", "spilt": "m3/s", "thermal": "MW", "unserved": "MW"}


def year_of(system, inflows):
    """Twelve months after the history's last. Energy that the reservoirs lose in them is charged as thermal energy."""
    hydro, thermal, lines = system.hydro, system.thermal, system.lines
    plants, dams = hydro.index, hydro[hydro.storage_hm3 > 0]
    regions = sorted({*system.load, *lines["from"], *lines["to"]})
    load, shortage = system.load.reindex(columns=regions, fill_value=0), 3 * thermal.cost.max()

    def among(labels, column):
        return 1.0 * np.equal.outer(np.array(labels, str), np.array(column, str))

    arrives, power = among(plants, hydro.downstream) - np.eye(len(plants)), hydro.mw_per_m3s.to_numpy()
    to_the_sea = pd.Series(np.linalg.solve(-arrives.T, power), plants)  # MW for 1 m3/s through all the plants below
    dates = pd.date_range(f"{system.history.index[-1][0] + 1}", periods=12, freq="MS")
    model = cs.Model(system.name, dates=dates, cost_unit=system.money, units=UNITS)
    for number in range(12):
        month = model.stage()
        volume = month.state("volume", index=dams.index, initial=dams.initial_hm3, lower=0, upper=dams.storage_hm3)
        inflow = inflows.add_to(month, "inflow", initial=system.history)
        turbined = month.control("turbined", index=plants, lower=0, upper=hydro.turbine_m3s)
        spilt, lacking = (month.control(name, index=plants, lower=0) for name in ("spilt", "lacking"))
        burnt = month.control("thermal", index=thermal.index, lower=thermal.min_mw, upper=thermal.max_mw)
        sent = month.control("sent", index=lines.index, lower=-lines.back_mw, upper=lines.forward_mw)
        unserved = month.control("unserved", index=regions, lower=0)
        # Water that is `lacking`, for a least outflow or because an inflow is negative, costs more than it could yield.
        gain = HM3 * (inflow + lacking + arrives @ (turbined + spilt))
        month.constraint(among(plants, dams.index) @ (volume.outgoing - volume.incoming) == gain, name="water")
        month.constraint(turbined + spilt >= hydro.min_outflow_m3s, name="least_outflow")
        supply = (among(regions, hydro.subsystem) * power) @ turbined + among(regions, thermal.subsystem) @ burnt
        imports = (among(regions, lines["to"]) - among(regions, lines["from"])) @ sent
        month.constraint(supply + imports + unserved >= load.iloc[number], name="load")
        hourly = burnt @ thermal.cost + shortage * (unserved.sum() + lacking @ (1 + to_the_sea))
        if number == 11:
            lost = month.control("energy_lost", lower=0)
            month.constraint(HM3 * lost >= (-volume.outgoing + dams.initial_hm3) @ to_the_sea[dams.index])
            hourly += thermal.cost.quantile(0.75) * lost
        month.objective(HOURS * hourly)
    return model.build()


def study(system, order=6, realizations=20, iterations=40):
    inflows = cs.fit_autoregression(system.history, period=12, order=order, realizations=realizations)
    print(inflows)
    run = cs.solve(year_of(system, inflows), run="cascade", overwrite=True, iterations=iterations)
    print(f"After {run.iterations} iterations the expected cost is at least {run.bound:,.0f} {system.money}")
    back_test = cs.simulate(run, scenarios=system.history.add_prefix("inflow[").add_suffix("]"))
    costs = back_test.frame("stage_cost").sum(axis="columns")
    print(f"On the inflows of {len(costs)} years it costs {costs.mean():,.0f}, and most on those of {costs.idxmax()}")
    cs.report(run, output="cascade.html")
    return back_test


if __name__ == "__main__":
    study(read(sys.argv[1]) if sys.argv[1:] else synthetic())
