"""Wind, sun and storage for a year of uncertain weather: python pypsa_storage.py model-energy.nc

The network is one of PyPSA's examples (CC-BY-4.0). It has one year of weather, so shifts by weeks stand in for others.
"""

import sys

import numpy as np
import pypsa

import cusmuda_store as cs

network = pypsa.Network(sys.argv[1])
own = network.generators_t.p_max_pu
weather = [{"generators_t.p_max_pu": own.apply(np.roll, shift=56 * weeks)} for weeks in range(-2, 3)]
model = cs.from_pypsa(network, snapshots_per_stage=56, weather=weather, cost_unit="EUR")
run = cs.solve(model.build(), run="pypsa", overwrite=True, gap=0.05)
print(cs.simulate(run, 100).frame("Store-e").groupby("snapshot").mean().resample("MS").first(), run, sep="\n")
cs.report(run, output="pypsa.html")
