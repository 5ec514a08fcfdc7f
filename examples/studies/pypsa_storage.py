"""Run the storage of a PyPSA network under uncertain wind and sun. Each stage is PyPSA's own model of its hours.

python pypsa_storage.py [NETWORK.nc [SCENARIOS]]
"""

import logging
import sys

import numpy as np
import pandas as pd
import pypsa

import cusmuda_store as cs


def stochastic(network, scenarios, hours=1):
    """What weather-dependent generators can give is scaled by one factor a stage, which is seen before its dispatch."""
    weather = network.generators_t.p_max_pu.columns
    factors, model = np.linspace(0.6, 1.4, 2 * scenarios + 1)[1::2], cs.Model(network.name or "network")
    start, stores = network.storage_units.state_of_charge_initial.copy(), network.storage_units.index
    network = network.copy()
    network.storage_units[["cyclic_state_of_charge", "state_of_charge_initial"]] = False, 0.0
    available = network.generators_t.p_max_pu * network.generators.p_nom[weather]
    network.generators_t.p_max_pu.loc[:] = 1.0
    for first in range(0, len(network.snapshots), hours):
        snapshots, stage = network.snapshots[first : first + hours], model.stage()
        own = network.optimize.create_model(snapshots, include_objective_constant=False)
        # PyPSA starts from a fixed charge. Here it is a variable, so that it can be the incoming state.
        before = own.add_variables(coords=[stores], name="charge_before")
        kept = (1 - network.storage_units.standing_loss) ** (
            network.snapshot_weightings.stores[snapshots[0]] * (first > 0)
        )
        balance = own.constraints["StorageUnit-energy_balance"]
        balance.lhs += before * pd.DataFrame(np.outer(snapshots == snapshots[0], kept), snapshots, stores)
        after = own.variables["StorageUnit-state_of_charge"].isel(snapshot=-1)
        variables = cs.include(stage, own, states={"charge": (before, after)}, initial={"charge": start})
        factor = stage.noise("weather", factors if first else [1.0])
        output = variables[own.variables["Generator-p"].sel(name=weather)]
        stage.constraint(output <= factor * available.loc[snapshots], name="weather")
    return model.build()


def small_network():
    network, hours = pypsa.Network(name="two towns"), np.arange(8)
    network.set_snapshots(hours)
    network.add("Bus", ["north", "south"])
    network.add("Line", "link", bus0="north", bus1="south", x=0.1, s_nom=70)
    network.add("Load", "town", bus="south", p_set=70 + 30 * np.sin(hours))
    network.add("Generator", "wind", bus="north", p_nom=150, p_max_pu=0.4 + 0.3 * np.cos(hours))
    network.add("Generator", ["coal", "gas"], bus="south", p_nom=[30, 100], marginal_cost=[20, 90])
    network.add("StorageUnit", "battery", bus="north", p_nom=30, max_hours=3, efficiency_store=0.9, standing_loss=0.01)
    network.storage_units["state_of_charge_initial"] = 20.0
    return network


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    network = pypsa.Network(sys.argv[1]) if sys.argv[1:] else small_network()
    scenarios = int(sys.argv[2]) if sys.argv[2:] else 3
    run = cs.solve(stochastic(network, scenarios), run="pypsa", overwrite=True)
    print(f"{run.status}: with {scenarios} scenarios an hour, the expected cost is {run.bound:,.2f}")
    network.optimize(log_to_console=False, include_objective_constant=False)
    print(f"PyPSA, which knows the weather, has {network.objective:,.2f}")
