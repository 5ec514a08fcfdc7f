"""The range of states over which cuts hold, as the JSON that cut files and tables carry."""

import math
from collections.abc import Mapping

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.json_document import Object, member
from cusmuda_store.model.cuts import Extent


def extents_object(extents: Mapping[str, Extent]) -> Object:
    """An end that is infinite is left out."""
    return {
        state: {key: value for key, value in extent._asdict().items() if math.isfinite(value)}
        for state, extent in extents.items()
    }


def read_extents(parent: Object) -> dict[str, Extent]:
    extents = {}
    for state, own in member(parent, "extents", dict, {}).items():
        low, high = member(own, "low", float, -math.inf), member(own, "high", float, math.inf)
        if not low <= high:
            raise InputError(f"the extent of state {state!r} is empty")
        extents[state] = Extent(low, high, own.get("whole") is True)
    return extents
