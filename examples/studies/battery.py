"""A 10 MW, 40 MWh battery on German hourly prices, fitted on 2016 and tested on the 52 weeks of 2017.

Round 2016's mean week the policy earns 4,301 EUR a week, and one LP's schedule 4,220. It then compares the two
round the day-ahead forecasts, with a week's known at its start.
"""

from battery_data import WEEK, load

import cusmuda_store as cs


def earnings(name, lattice, hours, prices, forecast):
    """In a week of these prices: under the policy, under one LP's schedule for the forecast, and with foresight."""
    units = {"stored": "MWh", "bought": "MW", "sold": "MW", "price": "EUR/MWh"}
    model = cs.Model("Battery", sense="max", dates=hours, cost_unit="EUR", units=units)
    for _ in hours:
        hour, price = lattice.add_stage(model, "price")
        stored = hour.state("stored", initial=0, lower=0, upper=40)
        bought, sold = hour.control("bought", lower=0, upper=10), hour.control("sold", lower=0, upper=10)
        hour.constraint(stored.outgoing == stored.incoming + 0.95 * bought - sold / 0.95)
        hour.objective(price * (sold - bought) - 2 * sold)
    run = cs.solve(model.build(), run=name, overwrite=True, iterations=1)  # it covers a single state's whole range
    return cs.worth(run, scenarios=prices, forecast=list(forecast), replan=False, without="mean")


past, year = load()
weeks = [year[start : start + WEEK] for start in range(0, len(year), WEEK)]
usual, errors = cs.fit_prices(past.price, period=WEEK), cs.fit_prices(past.price, regimes=9, forecast=past.forecast)
table = earnings("battery", usual.lattice(), weeks[0].index, year.price, usual.profile)
each = [earnings("week", errors.lattice(w.forecast), w.index, w.price, w.forecast)["mean"].to_numpy() for w in weeks]
found = {"the mean week": table["mean"].to_numpy(), "the forecasts": sum(each) / len(each)}
for name, (policy, plain, best) in found.items():
    print(f"On {name}, the policy earns {policy:,.0f} EUR a week, a plain LP {plain:,.0f}, and foresight {best:,.0f}")
cs.simulate("battery", scenarios=year.price)
cs.report("battery", output="battery.html", worth=table)
