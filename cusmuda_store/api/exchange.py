"""Write a run's cuts to a file."""

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import BinaryIO, Literal

import pyarrow as pa

from cusmuda_store.api.outputs import check_output
from cusmuda_store.api.run import DEFAULT_STORE, PathLike, RunLike, folder_of
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.writing import replacing
from cusmuda_store.policy.exchange import Export
from cusmuda_store.store.log import RunLog

_FORMATS = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".json": "json"}


def export(
    run: RunLike,
    output: PathLike | BinaryIO | None = None,
    *,
    format: Literal["csv", "parquet", "json"] | None = None,
    active: bool = False,
    at: int | None = None,
    store: PathLike = DEFAULT_STORE,
) -> pa.Table:
    """A run's cuts up to iteration `at`, or only those `active` then, with a column for each state's slope.

    They are also written to `output`, a path or a binary file, as CSV, Parquet or SDDP.jl's JSON. Without `format`
    the path's ending decides. `solve(start_from=...)` reads all three.
    """
    form, log = _format_of(output, format), RunLog(folder_of(run, store))
    cuts = Export(log, at, active)
    if output is not None:
        with _opened(output, log.folder) as file:
            cuts.write(file, form)
    return cuts.table


def _format_of(output: PathLike | BinaryIO | None, form: str | None) -> str:
    if form is None and isinstance(output, str | os.PathLike):
        if (form := _FORMATS.get(Path(output).suffix.lower())) is None:
            raise InputError(f"{output}: end the name with .csv, .parquet or .json, or give --format")
    elif form not in (None, *_FORMATS.values()):
        raise InputError(f"--format is {form!r}; it must be csv, parquet or json, which is SDDP.jl's cut file")
    return form or "csv"


def _opened(output: PathLike | BinaryIO, run_folder: Path) -> AbstractContextManager[BinaryIO]:
    if not isinstance(output, str | os.PathLike):
        return nullcontext(output)
    check_output(output, run_folder)
    return replacing(output)
