"""The tables as Arrow sees them, and the passage between their list columns and NumPy matrices."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.store.sql.definitions import definitions, tables_in

LOG_TABLES, PROBLEM_TABLES = tables_in("1"), tables_in("2")

_TYPES = {
    "BOOLEAN": pa.bool_(),
    "INTEGER": pa.int32(),
    "BIGINT": pa.int64(),
    "DOUBLE": pa.float64(),
    "VARCHAR": pa.string(),
}


@cache
def schema_of(table: str) -> pa.Schema:
    columns = definitions()[table].columns()
    return pa.schema([pa.field(column.name, _arrow_type(column.type), column.nullable) for column in columns])


def _arrow_type(name: str) -> pa.DataType:
    return pa.list_(_TYPES[name.removesuffix("[]")]) if name.endswith("[]") else _TYPES[name]


SCHEMAS: dict[str, pa.Schema] = {table: schema_of(table) for table in LOG_TABLES}


def list_column(matrix: Floats) -> pa.Array:
    """The rows of a matrix as lists of doubles. A contiguous matrix is not copied."""
    count, width = matrix.shape
    offsets = pa.array(np.arange(count + 1) * width, pa.int32())
    return pa.ListArray.from_arrays(offsets, np.ascontiguousarray(matrix, dtype=np.float64).reshape(-1))


def matrix_of(column: pa.Array | pa.ChunkedArray) -> Floats:
    """Lists of one length as the rows of a new, writable matrix. No lists give the shape (0, 0)."""
    chunks = [chunk for chunk in getattr(column, "chunks", [column]) if len(chunk)]
    if not chunks:
        return np.empty((0, 0))
    width = len(chunks[0][0])
    if any((np.diff(chunk.offsets.to_numpy()) != width).any() for chunk in chunks):
        raise ValueError("lists of different lengths make no matrix")
    values = np.concatenate([chunk.flatten().to_numpy(zero_copy_only=False) for chunk in chunks])
    return values.reshape(len(column), width)


def with_columns(table: str, rows: pa.Table, names: Sequence[str], coded: bool) -> pa.Table:
    """These columns of `rows`. One that was added to the table after the rows were written is null."""
    for name in set(names).difference(rows.column_names):
        field = schema_of(table).field(name)
        if coded and field.type == pa.string():
            field = field.with_type(pa.dictionary(pa.int32(), field.type))
        rows = rows.append_column(field, pa.nulls(len(rows), field.type))
    return rows.select(names)


def conform(table: str, rows: pa.Table) -> pa.Table:
    """`rows` with the table's columns, order and types. Dictionaries of strings stay, as Parquet stores them so."""
    schema = schema_of(table)
    if unknown := set(rows.column_names) - set(schema.names):
        raise ValueError(f"table {table} has no column {min(unknown)!r}")
    fields, columns = [], []
    for field in schema:
        column = rows[field.name] if field.name in rows.column_names else pa.nulls(len(rows), field.type)
        if column.null_count and not field.nullable:
            raise ValueError(f"{table}.{field.name} needs a value in every row")
        if pa.types.is_dictionary(column.type) and column.type.value_type == field.type == pa.string():
            field = field.with_type(column.type)
        fields.append(field)
        columns.append(column if column.type == field.type else column.cast(field.type))
    return pa.Table.from_arrays(columns, schema=pa.schema(fields))
