"""A PyPSA network as a model."""

import os
import re
from dataclasses import replace
from numbers import Integral
from typing import Any

from cusmuda_store.errors import InputError
from cusmuda_store.formats.networks.formulation import formulate, quietly
from cusmuda_store.formats.networks.stages import Staging
from cusmuda_store.formats.networks.timed import NONE
from cusmuda_store.formats.networks.weather import read_weather
from cusmuda_store.model.building.builder import Model
from cusmuda_store.model.problem import Visit
from cusmuda_store.optional import require

_MEANINGS = {  # of PyPSA's attributes, with their units
    "p": ("power", "MW"),
    "s": ("flow", "MW"),
    "p_nom": ("capacity", "MW"),
    "s_nom": ("capacity", "MW"),
    "e_nom": ("capacity", "MWh"),
    "e": ("level", "MWh"),
    "state_of_charge": ("level", "MWh"),
    "p_dispatch": ("discharge", "MW"),
    "p_store": ("charge", "MW"),
    "p_set": ("set power", "MW"),
    "spill": ("spill", "MW"),
    "inflow": ("inflow", "MW"),
}
_MOMENTS = {None: "", "_end": "", "_final": " at start and end"}


def from_pypsa(
    network: Any, *, snapshots_per_stage: int, weather: Any = None, cost_unit: str | None = None, **options: Any
) -> Model:
    """PyPSA's own model of a network, cut into stages. All that links snapshots passes between them as states.

    `weather` is a list or dict of equally likely years. Each is a network, or a dict such as
    `{"generators_t.p_max_pu": frame}`. Every stage draws one of them anew, and capacities are chosen before the first
    draw. Without `weather` the optimum is that of `network.optimize()`. `options` are `extra_functionality` and those
    of PyPSA's `create_model`. The network is not changed.
    """
    if (
        not isinstance(snapshots_per_stage, Integral)
        or isinstance(snapshots_per_stage, bool)
        or snapshots_per_stage < 1
    ):
        raise InputError(f"snapshots_per_stage is {snapshots_per_stage!r}; it must be a whole number above 0")
    if "snapshots" in options:
        raise InputError("choose the snapshots beforehand, with network.copy(snapshots=...)")
    network = _checked_copy(network)
    years, snapshots = read_weather(network, weather), network.snapshots
    program = formulate(network, years, options)
    staging = Staging(program, snapshots, int(snapshots_per_stage), years)
    dated = isinstance(snapshots, require("pandas").DatetimeIndex) and snapshots.is_monotonic_increasing
    dates = [snapshots[span.start] for span in staging.spans] if dated else None
    model = Model(network.name or "network", dates=dates, cost_unit=cost_unit)
    noises = [staging.fill(model.stage()) for _ in staging.spans]
    timed = [base for each in (program.columns, program.rows) for base in each.base[each.snapshot != NONE]]
    _describe(model, (*dict.fromkeys(timed), *map(str, years.series)))
    if years.series:
        model._notes = [f"Each stage draws one of {len(years.values)} weathers, whichever the stages before it drew."]
        model._validation_scenarios = [
            tuple(
                Visit(str(stage), {name: each[year] for name, each in own.items()})
                for stage, own in enumerate(noises, 1)
            )
            for year in range(len(years.values))
        ]
    return model


def _describe(model: Model, by_snapshot: tuple[str, ...]) -> None:
    """Give PyPSA's variables their units, and titles in plain words for the report."""
    units, titles = {}, {}
    for base in sorted({name.partition("[")[0] for stage in model._stages for name in stage._names}):
        if found := re.fullmatch(rf"([A-Za-z]+)-({'|'.join(_MEANINGS)})(_end|_final)?", base):
            words, units[base] = _MEANINGS[found[2]]
            titles[base] = f"{found[1].replace('StorageUnit', 'Storage')} {words}{_MOMENTS[found[3]]}"
    model._labels = replace(model._labels, units=units, by_snapshot=by_snapshot, titles=titles)


def _checked_copy(network: Any) -> Any:
    pypsa = require("pypsa")
    if not isinstance(network, pypsa.Network):
        remedy = "; read it with pypsa.Network(path)" * isinstance(network, str | os.PathLike)
        raise InputError(f"expected a PyPSA network, not a {type(network).__name__}{remedy}")
    if network.has_scenarios:
        raise InputError(
            "the network has scenarios, which are not carried; give one network, and the others as weather"
        )
    if network.snapshots.nlevels > 1:
        raise InputError("the network has investment periods, which are not carried; give one period's snapshots")
    solved, network._model = network._model, None  # PyPSA refuses to copy a network that holds a solved model
    try:
        with quietly():
            copy = network.copy()
            copy.consistency_check(strict=["unknown_buses"])
    except ValueError as error:
        raise InputError(f"PyPSA finds fault with the network: {error}") from None
    finally:
        network._model = solved
    return copy
