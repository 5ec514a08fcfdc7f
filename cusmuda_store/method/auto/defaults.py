"""The settings that `--method auto` chooses from a problem's shape, where the user has named none."""

from collections.abc import Container
from dataclasses import replace

from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.method.stopping.exact import walkable

_FEW_REALIZATIONS, _MOST_FORWARD = 50, 8


def with_defaults(graph: PolicyGraph, named: Container[str]) -> Settings:
    settings = graph.settings
    if "tie_tolerance" not in named:
        settings = replace(settings, tie_unit=min(1.0, *(node.lp.scales.unit for node in graph.nodes)))
    wide = _wants_wide_passes(graph)
    if "forward" not in named and wide:
        settings = replace(settings, most_forward=_MOST_FORWARD)
    if "selector" not in named and wide and not graph.cyclic:
        settings = replace(settings, selector="lml1")  # the quickest in long runs; its tolerance can stall a cycle
    return settings


def _wants_wide_passes(graph: PolicyGraph) -> bool:
    """Where one path's LPs are too few to share among threads, or to outweigh the Python around them."""
    if graph.integer or max(node.dimension for node in graph.nodes) < 2 or graph.settings.cuts == "multi":
        return False
    return (
        graph.most_outcomes <= _FEW_REALIZATIONS and all(v.lp.uses_kernel for v in graph.nodes) and not walkable(graph)
    )
