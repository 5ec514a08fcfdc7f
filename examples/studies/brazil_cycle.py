"""Brazil's twelve months, repeated for ever. With no last month to plan for, the reservoirs are never emptied."""

from brazil import add_month
from brazil_data import load

import cusmuda_store as cs

data = load()
inflows = cs.fit_autoregression(data.history, period=12, realizations=10)
model = cs.Model("Brazil, year after year")
for month in range(12):
    add_month(model, data, inflows, month)
model.repeat(discount=0.9)

run = cs.solve(model.build(), run="brazil-cycle", overwrite=True, iterations=60)
stored = cs.simulate(run, 200, stages=120, record="states").frame("stored").sum(axis="columns")
decembers = stored.groupby("stage").mean().loc[12::12] / data.capacity.sum()
print("The share of all storage that is full at the end of each year, on average:")
print(decembers.round(2).to_string())
