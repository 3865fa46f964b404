"""Some of a source's columns, or its rows in another order."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.storage.source import MissingValue, Patch, Source, Triplets
from gerk_cli.storage.views import View
from gerk_cli.system.workspace import Workspace


def columns_of(source: Source, chosen: Sequence[int]) -> Source:
    return source.select(chosen) or Columns(source, chosen)


class Columns(View):
    """The chosen columns. Gaps in the others do no harm, so gaps in these come as NaN."""

    def __init__(self, source: Source, chosen: Sequence[int]) -> None:
        super().__init__(source)
        self._chosen, self.row_grain = np.asarray(chosen, np.int64), source.row_grain
        self.shape, self.flat = (source.shape[0], len(chosen)), len(chosen) == 1
        self.name_rows_like(source)
        if source.column_names is not None:
            names = list(source.column_names)
            self.column_names = [names[at] for at in chosen]

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        if self.nonzeros is None:
            for row, _, values in self.whole_rows(max_bytes // 2, rows, lenient=True):
                yield Patch(row, 0, values[:, self._chosen])
            return
        places = _places(self._chosen, self._source.shape[1])
        for piece in self.inner_pieces(max_bytes // 2, rows, lenient=True):
            assert isinstance(piece, Triplets)
            kept = (columns := places[piece.columns]) >= 0
            yield Triplets(piece.rows[kept], columns[kept], piece.values[kept])


class Rows(View):
    """Row i is row `order[i]` of the source. Rows in their own order stream; others are gathered in memory."""

    def __init__(self, source: Source, order: Array, workspace: Workspace) -> None:
        super().__init__(source)
        self._order, self._workspace = order, workspace
        self.shape, self.column_names = (len(order), source.shape[1]), source.column_names
        self._rising = bool(np.all(np.diff(order) > 0))
        self.row_grain = source.row_grain if self._rising else None
        workspace.claim(f"the order of the rows of {source.label}", 8 * (len(order) + source.shape[0]))
        self.name_rows_like(source)
        if source.row_names is not None:
            self.row_names = LazyNames(len(order), partial(self._names, source.row_names))

    def _names(self, names: Sequence[str]) -> Iterator[str]:
        if not self._rising:
            return map(list(names).__getitem__, self._order.tolist())
        kept = _places(self._order, len(names)) >= 0
        return (name for name, keep in zip(names, kept, strict=True) if keep)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        rows = range(self.shape[0]) if rows is None else rows
        if not rows:
            return
        kept = self._kept(max_bytes // 2, self._order[rows.start : rows.stop])
        if self.nonzeros is not None:
            yield from (Triplets(places + rows.start, columns, values) for places, columns, values in kept)
        elif self._rising:
            yield from (Patch(int(places[0]) + rows.start, column, values) for places, column, values in kept)
        else:
            dtype = np.result_type(self.dtype, float) if self.allow_missing else self.dtype
            with self._workspace.borrow(f"ordering {self.label}", len(rows) * self.shape[1] * dtype.itemsize):
                whole = np.empty((len(rows), self.shape[1]), dtype)
                for places, column, values in kept:
                    whole[places, column : column + values.shape[1]] = values
                yield Patch(rows.start, 0, whole)

    def _kept(self, max_bytes: int, order: Array) -> Iterator[tuple[Array, Any, Array]]:
        """The new rows of what is kept of each piece, its columns and its values. Other rows may have gaps."""
        places, span = _places(order, self._source.shape[0]), range(int(order.min()), int(order.max()) + 1)
        for piece in self.inner_pieces(max_bytes, span, lenient=self.shape[0] < self._source.shape[0]):
            self._workspace.observer.check()
            old = (
                np.arange(piece.row, piece.row + len(piece.values))
                if isinstance(piece, Patch)
                else piece.rows
            )
            kept = places[old] >= 0
            if kept.any():
                values = piece.values[kept]
                self._check(values, old[kept])
                yield (
                    places[old[kept]],
                    piece.column if isinstance(piece, Patch) else piece.columns[kept],
                    values,
                )

    def _check(self, values: Array, rows: Array) -> None:
        """Here a fault still has its place in the file."""
        for allowed, test, name in (
            (self.allow_missing, np.isnan, "NaN"),
            (self.allow_infinite, np.isinf, "Inf"),
        ):
            if not allowed and values.dtype.kind in "fc" and (bad := test(values)).any():
                row = rows[np.nonzero(bad)[0][0]]
                raise (MissingValue if name == "NaN" else InputError)(
                    f"{self.label} has {name} in row {row + 1:,} (counted from 1).\n"
                    "Every value must be finite. Correct it, or remove that row."
                )


def _places(chosen: Array, length: int) -> Array:
    """Where each of `length` things is among the chosen; -1 if it is not."""
    places = np.full(length, -1, np.int64)
    places[chosen] = np.arange(len(chosen))
    return places
