"""Runs side by side: one row of figures for each."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from cusmuda_store.errors import InputError
from cusmuda_store.store.sql.query import Connection

_FIGURES = """
WITH effort AS (
    SELECT run, sum(forward_seconds) AS forward_seconds, sum(backward_seconds) AS backward_seconds,
        sum(selection_seconds) AS selection_seconds, sum(check_seconds) AS check_seconds,
        sum(store_seconds) AS store_seconds, sum(seconds) AS booked
    FROM iterations GROUP BY run
), kept AS (
    SELECT run, sum(cuts)::BIGINT AS cuts_made, sum(active)::BIGINT AS active_cuts, sum(active) / sum(cuts) AS share,
        avg(mean_share) AS mean_share, arg_max(mean_share, stage) AS last_stage_share,
        sum(drops + returns) / sum(cuts) AS churn
    FROM stage_shares GROUP BY run
), lost AS (
    SELECT run, max(shortfall) AS shortfall, max(later_shortfall) AS later_shortfall FROM shortfalls GROUP BY run
), hindsight AS (
    SELECT run, count(*) FILTER (active AND count = 0) AS kept_unused,
        count(*) FILTER (NOT active AND last_iteration > changed) AS dropped_needed
    FROM cut_lifetimes JOIN binding_counts USING (run, node, realization, cut) GROUP BY run
)
SELECT run, kind, problem, problem_hash, cuts, selector, risk, status, iterations, bound, estimate, lp_solves, seconds,
    effort.* EXCLUDE (run, booked), greatest(seconds - booked, 0) AS other_seconds,
    kept.* EXCLUDE (run), lost.* EXCLUDE (run), gap, gap_kind, hindsight.* EXCLUDE (run)
FROM runs LEFT JOIN effort USING (run) LEFT JOIN kept USING (run) LEFT JOIN lost USING (run)
    LEFT JOIN hindsight USING (run)
ORDER BY list_position($names, run)
"""


class ComparisonWarning(UserWarning):
    """The runs that are compared do not all solve the same problem."""


@contextmanager
def reading_runs(folders: Sequence[Path]) -> Iterator[tuple[Connection, list[str]]]:
    """A connection over these runs, which may lie in different stores, and their names without repeats."""
    if not folders:
        raise InputError("name at least one run")
    with Connection(folders[0].parent, folders) as connection:
        yield connection, list(dict.fromkeys(folder.name for folder in folders))


def compare_runs(connection: Connection, names: list[str]) -> pa.Table:
    """The columns are described in docs/analysis.md. Warns of runs whose bounds are not for the same thing."""
    table = connection.query(_FIGURES, {"names": names})
    rows = table.to_pylist()
    references = [_reference(row, rows) for row in rows]
    overlaps = [_overlap(connection, row, reference) for row, reference in zip(rows, references, strict=True)]
    same = [row["problem_hash"] == rows[0]["problem_hash"] for row in rows]
    for remark in remarks(table):
        warnings.warn(remark, ComparisonWarning, stacklevel=3)
    place = table.column_names.index("shortfall")
    return (
        table.add_column(place, "overlap", pa.array(overlaps, pa.float64()))
        .add_column(place + 1, "overlap_with", pa.array([reference["run"] for reference in references]))
        .add_column(table.column_names.index("problem_hash") + 1, "same_problem", pa.array(same))
    )


def remarks(table: pa.Table) -> list[str]:
    """Why some of these runs' bounds cannot be compared with the first one's."""
    first, *others = table.to_pylist()
    found = []
    for column, what in (("problem_hash", "different problems"), ("risk", "different risk measures")):
        if odd := [repr(row["run"]) for row in others if row[column] != first[column]]:
            verb = "differs" if len(odd) == 1 else "differ"
            found.append(f"the runs are of {what}: {', '.join(odd)} {verb} from {first['run']!r}")
    return found


def _reference(row: dict[str, Any], rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The first run that has the same functions, which may be the run itself."""
    return next(other for other in rows if all(other[key] == row[key] for key in ("problem_hash", "cuts", "risk")))


def _overlap(connection: Connection, row: dict[str, Any], reference: dict[str, Any]) -> float | None:
    if row is reference:
        return 1.0 if row["active_cuts"] else None
    arguments = [row["run"], reference["run"], min(row["iterations"], reference["iterations"])]
    return connection.query("SELECT overlap FROM active_overlap($1, $2, $3)", arguments)["overlap"][0].as_py()
