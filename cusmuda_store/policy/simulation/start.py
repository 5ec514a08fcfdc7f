"""Begin the paths at another stage, node or state than the problem's own."""

from dataclasses import replace
from numbers import Real
from typing import Any

from cusmuda_store.errors import InputError
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.model.paths import node_chances
from cusmuda_store.model.problem import Problem, depths
from cusmuda_store.policy.decision import Values, candidate_nodes, full_state
from cusmuda_store.policy.recorded import is_whole


def move_start(graph: PolicyGraph, start: Any, state: Values | None, notes: list[str]) -> Problem:
    """Change where the graph begins, and return its problem as it then is. Stages keep their numbers."""
    problem = graph.problem
    if start is None and state is None:
        return problem
    first = dict(problem.first) if start is None else node_chances(problem, _nodes_of(graph, start))
    node = graph[next(iter(first))]
    graph.initial_state = full_state(graph, node, state)[None]
    if start is None:
        notes.append("The paths start from another state than the problem's own.")
        return problem
    where = f"node {node.name!r}" if len(first) == 1 and node.name != str(node.stage) else f"stage {node.stage}"
    notes.append(f"The paths start at {where}, and their costs count from there.")
    initial_state = dict(zip(node.subproblem.incoming, graph.initial_state[0].tolist(), strict=True))
    graph.problem = replace(problem, first=first, initial_state=initial_state)
    vars(graph.problem)["stages"] = problem.stages
    reached = depths(first, {node.name: node for node in graph.nodes})
    graph.root, graph.reachable = graph._branches(first), [node for node in graph.nodes if node.name in reached]
    return graph.problem


def _nodes_of(graph: PolicyGraph, start: Any) -> list[PolicyNode]:
    problem, last = graph.problem, max(graph.problem.stages)
    if isinstance(start, str) and start in problem.index:
        return [graph[start]]
    stage = int(start) if isinstance(start, str) and start.isdecimal() else start
    if problem.labels.dates and not isinstance(stage, Real):
        stage = problem.labels.stage_at(stage, last)
    if not is_whole(stage, 1, last):
        raise InputError(f"--start is {start!r}; it must be a node, or a stage from 1 to {last}")
    nodes = candidate_nodes(graph, None, stage)
    if len({node.subproblem.incoming for node in nodes}) > 1:
        raise InputError(f"the nodes of stage {stage} have different states; name one, such as {nodes[0].name!r}")
    return nodes
