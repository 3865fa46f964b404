"""Writes a sparse matrix in coordinate format, and a dense one as an array."""

import contextlib
from typing import TextIO

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.lines.printing import REAL, as_reals, formatted
from gerk_cli.formats.outgoing import Outgoing
from gerk_cli.storage.opening import transposed
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import Workspace


def write(path: str, values: Array | Store, name: str, workspace: Workspace) -> None:
    matrix = Outgoing(values, workspace)
    field, cells = ("complex", [REAL, REAL]) if matrix.dtype.kind == "c" else ("real", [REAL])
    rows, columns, *_ = *matrix.shape, 1
    with open(path, "w", encoding="ascii", newline="\n") as file:
        if matrix.sparse:
            file.write(
                f"%%MatrixMarket matrix coordinate {field} general\n{rows} {columns} {matrix.entries}\n"
            )
            _write_triplets(file, matrix, cells)
            return
        file.write(f"%%MatrixMarket matrix array {field} general\n{rows} {columns}\n")
        if min(rows, columns) == 1:
            _write_values(file, matrix, cells)
        elif isinstance(values, Store):
            with contextlib.closing(transposed(values, workspace)) as by_columns:
                _write_values(file, Outgoing(by_columns, workspace), cells)
        else:
            _write_values(file, Outgoing(values.T, workspace), cells)


def _write_values(file: TextIO, matrix: Outgoing, cells: list[str]) -> None:
    for _, tile in matrix.dense_tiles():
        file.writelines(formatted(as_reals(tile.ravel()), cells, " "))


def _write_triplets(file: TextIO, matrix: Outgoing, cells: list[str]) -> None:
    first = 1
    for _, (pointers, indices, values) in matrix.sparse_tiles():
        if len(values):
            rows = np.repeat(first + np.arange(len(pointers) - 1), np.diff(pointers))
            table = np.column_stack([rows, indices + 1.0, as_reals(values)])
            file.writelines(formatted(table, ["%d", "%d", *cells], " "))
        first += len(pointers) - 1
