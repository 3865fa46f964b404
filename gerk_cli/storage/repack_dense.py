"""Puts the patches of a dense source into rows: in memory if they fit, else in a file of the matrix's size.

The file is cut into bands of rows that each fit in memory. One reading of the source appends each part of a
patch to its band's stretch of the file, and then each band is put in order where it lies.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.plain_output import Output, OutputMaker, scratch_output
from gerk_cli.storage.reading import paste, piece_bytes, share_pieces, working_memory
from gerk_cli.storage.row_store import Rows
from gerk_cli.storage.source import Patch, Source
from gerk_cli.system.workspace import TILE_BYTES, Workspace

_SMALLEST_BAND = 16 << 20
_FEW_BANDS = 64
"""Bands grow with the matrix, as memory allows, so that the parts of a patch stay worth a write each."""


def repack_dense(
    source: Source, share: range, dtype: np.dtype[Any], workspace: Workspace, keep: OutputMaker | None
) -> Rows:
    width = source.shape[1]
    nbytes, reading = len(share) * width * dtype.itemsize, piece_bytes(source, workspace)
    patches = _patches(source, share, reading, workspace)
    if keep is None and nbytes + 2 * reading <= workspace.vacant:
        with working_memory(workspace, source, nbytes + 2 * reading):
            matrix = np.zeros((len(share), width), dtype)
            for patch in patches:
                paste(matrix, patch, workspace.observer)
        return Rows(share, None, (matrix.reshape(-1),))
    wanted = min(max(_SMALLEST_BAND, nbytes // _FEW_BANDS), max(workspace.spare, TILE_BYTES))
    height = max(1, min(len(share), wanted // max(1, width * dtype.itemsize)))
    output = keep(nbytes) if keep else scratch_output(workspace, nbytes)
    bands = _Bands(output, dtype, (len(share), width), height)
    with working_memory(workspace, source, 2 * reading):
        for patch in patches:
            bands.add(patch)
    with working_memory(workspace, source, height * width * dtype.itemsize):
        bands.arrange(workspace, source.label)
    return Rows(share, None, (bands.extent,), output=output)


def _patches(source: Source, share: range, max_bytes: int, workspace: Workspace) -> Iterator[Patch]:
    for piece in share_pieces(source, share, max_bytes, workspace.observer):
        assert isinstance(piece, Patch)
        yield piece


class _Part(NamedTuple):
    """A rectangle of a band, as it lies in the file."""

    row: int
    column: int
    height: int
    width: int
    by_rows: bool

    def joined(self, after: "_Part") -> "_Part | None":
        """The one part that this and the next make together."""
        if after.by_rows and after == self._replace(row=self.row + self.height, height=after.height):
            return self._replace(height=self.height + after.height)
        if not after.by_rows and after == self._replace(column=self.column + self.width, width=after.width):
            return self._replace(width=self.width + after.width)
        return None


class _Bands:
    def __init__(self, output: Output, dtype: np.dtype[Any], shape: tuple[int, int], height: int) -> None:
        self._output, self._height, (self._rows, self._width) = output, height, shape
        self.extent = output.reserve(dtype, self._rows * self._width)
        self._tops = range(0, self._rows, height)
        self._filled = [0 for _ in self._tops]
        self._parts: list[list[_Part]] = [[] for _ in self._tops]
        self._disordered: set[int] = set()

    def add(self, patch: Patch) -> None:
        end = patch.row + len(patch.values)
        for band in range(patch.row // self._height, -(-end // self._height)):
            top = self._tops[band]
            first = max(top, patch.row)
            values = patch.values[first - patch.row : top + self._height - patch.row]
            self._append(band, first - top, patch.column, values)

    def _append(self, band: int, row: int, column: int, values: Array) -> None:
        height, width = values.shape
        filled, parts = self._filled[band], self._parts[band]
        in_place = (width == self._width or height == 1) and filled == row * self._width + column
        by_rows = in_place or (width > 1 and abs(values.strides[1]) <= abs(values.strides[0]))
        if not in_place:
            self._disordered.add(band)
        self._output.write(
            self.extent, self._tops[band] * self._width + filled, values.ravel("C" if by_rows else "F")
        )
        self._filled[band] += values.size
        part = _Part(row, column, height, width, by_rows)
        if parts and (both := parts[-1].joined(part)):
            parts[-1] = both
        else:
            parts.append(part)

    def arrange(self, workspace: Workspace, label: str) -> None:
        sizes = [min(self._height, self._rows - top) * self._width for top in self._tops]
        assert self._filled == sizes, "patches must cover the matrix once"
        if not self._disordered:
            return
        space = np.empty(self._height * self._width, self.extent.dtype)
        workspace.observer.begin(
            f"sorting {label}", sum(sizes[band] for band in self._disordered) * space.itemsize
        )
        for band in sorted(self._disordered):
            rows = space[: sizes[band]]
            for patch in self._stored(band):
                paste(rows.reshape(-1, self._width), patch, workspace.observer)
                workspace.observer.advance(patch.values.nbytes)
            self._output.write(self.extent, self._tops[band] * self._width, rows)

    def _stored(self, band: int) -> Iterator[Patch]:
        """The parts of a band, in patches of about a tile."""
        position, dtype = self._tops[band] * self._width, self.extent.dtype
        for row, column, height, width, by_rows in self._parts[band]:
            lines, length = (height, width) if by_rows else (width, height)
            step = max(1, TILE_BYTES // (length * dtype.itemsize))
            for line in range(0, lines, step):
                flat = self._output.read(
                    self.extent, position, np.empty(min(step, lines - line) * length, dtype)
                )
                values, position = flat.reshape(-1, length), position + len(flat)
                yield Patch(row + line, column, values) if by_rows else Patch(row, column + line, values.T)
