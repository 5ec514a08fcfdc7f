"""DuckDB in memory, with views over listed files. No database file exists, and no folder is ever globbed."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import duckdb

from cusmuda_store.errors import StoreError
from cusmuda_store.store.sql.definitions import definitions

NOT_UNICODE = re.compile("[\ud800-\udfff]")
_WILDCARD = re.compile(r"[*?\[]")
_SEPARATORS = "'forward_slash'" if os.sep == "/" else "'both_slash'"
_POLL_SECONDS = 0.05

Answer = TypeVar("Answer")


def open_database(threads: int | None = None) -> duckdb.DuckDBPyConnection:
    config: dict[str, str | bool | int | float | list[str]] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
        "enable_external_file_cache": False,
        "temp_directory": "",
    }
    if threads is not None:
        config["threads"] = threads
    connection = duckdb.connect(config=config)
    with suppress(duckdb.Error):  # in Jupyter without ipywidgets this fails, and there is no bar anyway
        connection.execute("SET enable_progress_bar = false")
    return connection


@contextmanager
def interruptible() -> Iterator[None]:
    """DuckDB turns Ctrl-C into a RuntimeError. Turn it back."""
    try:
        yield
    except (RuntimeError, OSError, duckdb.InterruptException) as error:
        if "interrupted" in str(error).lower():
            raise KeyboardInterrupt from None
        raise


def until_interrupted(connection: duckdb.DuckDBPyConnection, ask: Callable[[], Answer]) -> Answer:
    """Ask on another thread. DuckDB hears no Ctrl-C while its caller computes, which a user's query can do for long."""
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(ask)
        try:
            while wait([answer], _POLL_SECONDS).not_done:
                pass
        finally:
            while not answer.done():
                connection.interrupt()
                wait([answer], _POLL_SECONDS)
    return answer.result()


def literal(value: str | int | None) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "NULL" if value is None else str(value)


def literal_list(texts: Iterable[str]) -> str:
    return "[" + ", ".join(map(literal, texts)) + "]"


def pattern_for(path: Path) -> str:
    """DuckDB takes every path as a pattern. This one matches `path` alone."""
    text = path.as_posix()
    pattern = _WILDCARD.sub(r"[\g<0>]", text)
    if NOT_UNICODE.search(text):
        raise StoreError(f"DuckDB cannot read {text!r}, which is not valid Unicode. Rename the folder")
    if pattern != text and "\\" in text:
        raise StoreError(f"DuckDB cannot read {text!r}, which has both a backslash and one of * ? [. Rename the folder")
    return pattern


def define_table(connection: duckdb.DuckDBPyConnection, table: str, paths: Sequence[Path], depth: int = 2) -> None:
    """Make `table` a view of files that lie `depth` steps below their runs' folders.

    `run` is computed from the file's name, which lets DuckDB skip the files of other runs unopened.
    """
    columns = definitions()[table].columns()
    if paths:
        names = ", ".join(f'"{column.name}"' for column in columns)
        files = literal_list(map(pattern_for, paths))
        # Given a schema, DuckDB finds each column by its name in each file, and takes one that is missing for null.
        schema = ", ".join(f"'{c.name}': {{name: '{c.name}', type: '{c.type}', default_value: NULL}}" for c in columns)
        source = f"read_parquet({files}, schema = MAP {{{schema}}}, filename = true, hive_partitioning = false)"
        body = f"SELECT parse_path(filename, {_SEPARATORS})[{-depth - 1}] AS run, {names} FROM {source}"
    else:
        nulls = ", ".join(f'NULL::{column.type} AS "{column.name}"' for column in columns)
        body = f"SELECT NULL::VARCHAR AS run, {nulls} WHERE false"
    connection.execute(f"CREATE OR REPLACE VIEW {table} AS {body}")
