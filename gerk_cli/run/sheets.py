"""Arrays with a column for each right-hand side, which lie in scratch files where memory is short."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.recast import release
from gerk_cli.system.scratch import write_failure
from gerk_cli.system.workspace import TILE_BYTES, Workspace

_AROUND_BYTES = 64 << 10
"""What the kernel may map around a page that is touched."""


def blank(shape: tuple[int, ...], dtype: Any, workspace: Workspace | None) -> Array:
    """Zeros in memory; or, with a workspace, mapped from a scratch file that lasts as long as the array."""
    nbytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if workspace is None or not nbytes:
        return np.zeros(shape, dtype)
    with workspace.scratch_file(nbytes) as scratch:
        try:
            # A write to a mapped page has no way to report a full disk.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(scratch.fd, 0, nbytes)
            return np.asarray(np.memmap(scratch.file, dtype, "w+", shape=shape))
        except OSError as error:
            raise write_failure(scratch.folder, error) from None


def put(sheet: Array, columns: range, block: Array, first_row: int = 0) -> None:
    """Fills some columns from a block with a row for each, from `first_row` on."""
    lines = sheet.reshape(-1, sheet.shape[-1])[first_row:, columns.start : columns.stop]
    values = block.reshape(len(columns), -1).T
    for rows in _bands(lines[: len(values)]):
        lines[rows] = values[rows]
        release(sheet)


def get(sheet: Array, columns: range) -> Array:
    """A copy of some columns, as a block with a row for each."""
    lines = sheet.reshape(-1, sheet.shape[-1])[:, columns.start : columns.stop]
    block = np.empty(lines.shape[::-1], sheet.dtype)
    for rows in _bands(lines):
        block[:, rows] = lines[rows].T
        release(sheet)
    return block.reshape(len(columns), *sheet.shape[:-1])


def each_column(sheet: Array) -> Iterator[Array]:
    columns, step = range(sheet.shape[-1]), max(1, TILE_BYTES // max(1, sheet[..., 0].nbytes))
    for start in columns[::step]:
        yield from get(sheet, columns[start : start + step])


def pieces(sheet: Array) -> Iterator[tuple[int, Array]]:
    """The entries of a C-contiguous array in order, each piece with the place of its first."""
    flat, step = sheet.reshape(-1), TILE_BYTES // sheet.itemsize
    for start in range(0, len(flat), step):
        yield start, flat[start : start + step]
        release(sheet)


def _bands(lines: Array) -> Iterator[slice]:
    """So many rows at a time that the pages under them are about a tile."""
    touched = min(lines.strides[0], lines[:1].nbytes + _AROUND_BYTES)
    step = max(1, TILE_BYTES // max(1, touched))
    return (slice(start, min(start + step, len(lines))) for start in range(0, len(lines), step))
