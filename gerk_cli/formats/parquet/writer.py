"""Writes a dense matrix as a Parquet table, whose row names pandas takes for its index."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gerk_cli.arrays import Array
from gerk_cli.formats.names import Names
from gerk_cli.formats.outgoing import Outgoing
from gerk_cli.formats.parquet import LIBRARY_BYTES
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import TILE_BYTES, Workspace

_INDEX = "__index_level_0__"
_GROUP_BYTES = 64 << 20
"""The footer describes each column of each row group, so few large groups keep it small."""
_COLUMN_BYTES, _FOOTER_BYTES = 4 << 10, 2 << 10
"""What the library holds for each column, and for each of its row groups until the footer is written."""


def write(path: str, values: Array | Store, name: str, workspace: Workspace, names: Names) -> None:
    matrix = Outgoing(values, workspace)
    headings = _distinct(names.headings(name, matrix.width), names)
    fields = [(heading, _column(np.zeros(0, matrix.dtype)).type) for heading in headings]
    schema = pa.schema(fields) if names.rows is None else _indexed(fields)
    workspace.claim("the Parquet library", LIBRARY_BYTES)
    group_bytes = max(TILE_BYTES, min(_GROUP_BYTES, workspace.spare // 4))
    groups = 1 + matrix.entries * matrix.dtype.itemsize // group_bytes
    per_column = _COLUMN_BYTES + groups * _FOOTER_BYTES
    with (
        workspace.borrow("writing Parquet", 2 * group_bytes + per_column * matrix.width),
        open(path, "wb") as file,
        pq.ParquetWriter(file, schema, use_dictionary=False, write_page_checksum=True) as writer,
    ):
        for start, rows in _row_groups(matrix, group_bytes):
            columns = [_column(column) for column in rows.T]
            if names.rows is not None:
                columns.append(_texts(map(names.encodable, names.rows[start : start + len(rows)])))
            writer.write_table(pa.Table.from_arrays(columns, schema=schema), len(rows))


def _row_groups(matrix: Outgoing, nbytes: int) -> Iterator[tuple[int, Array]]:
    """Each first row, with rows from there on whose columns are contiguous."""
    height = min(matrix.shape[0], max(1, nbytes // (matrix.width * matrix.dtype.itemsize)))
    group = np.empty((height, matrix.width), matrix.dtype, order="F")
    for start, rows in matrix.dense_tiles():
        while len(rows):
            at = start % height
            part, rows = rows[: height - at], rows[height - at :]
            group[at : at + len(part)] = part.reshape(len(part), -1)
            start += len(part)
            if start % height == 0 or start == matrix.shape[0]:
                yield start - at - len(part), group[: at + len(part)]


def _column(values: Array) -> Any:
    """Parquet has no complex type, so such a column is a struct."""
    if values.dtype.kind == "c":
        return pa.StructArray.from_arrays([_column(values.real), _column(values.imag)], ["real", "imag"])
    # `pa.array` would import pandas.
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def _texts(texts: Iterable[str]) -> Any:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    return pa.LargeStringArray.from_buffers(
        len(encoded), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))
    )


def _distinct(headings: Sequence[str], names: Names) -> list[str]:
    """Readers of Parquet find a column by its name, so a second `x` becomes `x.1`."""
    taken = {_INDEX: 0}

    def unused(name: str) -> str:
        new = name
        while new in taken:
            taken[name] += 1
            new = f"{name}.{taken[name]}"
        taken[new] = 0
        return new

    return [names.changed(names.encodable(name), unused, "columns must differ in name") for name in headings]


def _indexed(fields: list[tuple[str, Any]]) -> Any:
    index = {"name": None, "field_name": _INDEX, "pandas_type": "unicode", "numpy_type": "object"}
    pandas = {"index_columns": [_INDEX], "column_indexes": [], "columns": [{**index, "metadata": None}]}
    return pa.schema([*fields, (_INDEX, pa.large_string())], {"pandas": json.dumps(pandas)})
