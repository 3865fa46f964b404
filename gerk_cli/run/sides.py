"""The right-hand sides of a run, with their gaps, weights and reference, as blocks of columns."""

from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array, norms, ratios
from gerk_cli.run.inputs import arithmetic_type, require_non_negative
from gerk_cli.run.outline import Outline
from gerk_cli.storage.by_columns import ByColumns
from gerk_cli.storage.source import Source


class Block(NamedTuple):
    """Some right-hand sides. Each array has a row for each, and b, the gaps and the weights have the share's rows."""

    columns: range
    b: Array
    """Not weighted, and 0 at the gaps."""
    gaps: Array | None
    """With `--missing`."""
    weights: Array | None
    """Where `--weights` has b's shape."""
    reference: Array | None

    def own_weights(self) -> Array | None:
        """The weights that differ between right-hand sides, with 0 at the gaps."""
        if self.gaps is None:
            return self.weights
        return (~self.gaps).astype(float) if self.weights is None else np.where(self.gaps, 0.0, self.weights)

    def as_given(self) -> Array:
        """b, with NaN at the gaps."""
        return self.b if self.gaps is None else np.where(self.gaps, np.nan, self.b)

    def errors(self, x: Array, rhs: Any = slice(None)) -> Array:
        """‖x − reference‖ / ‖reference‖; NaN without a reference."""
        if self.reference is None:
            return np.full(len(x), np.nan)
        return ratios(norms(x - self.reference[rhs]), norms(self.reference[rhs]))


class Sides:
    """It reads the share's `rows` of some `columns`, `width` at a time. All of them at once are read only once."""

    def __init__(self, outline: Outline, rows: range, columns: range, width: int) -> None:
        self._outline, self._inputs, self._rows = outline, outline.inputs, rows
        self._missing = outline.request["missing"]
        self._columns, self._width = columns, width
        self._readers: dict[Source, ByColumns] = {}
        self._shared = None
        if outline.weights is not None and outline.weights.shape[1] == 1:
            self._shared = self._inputs.read(outline.weights, rows, missing=self._nan_if_missing())
            require_non_negative(np.nan_to_num(self._shared), outline.weights, "weights", rows.start)
        self._whole = self._read(columns) if width >= outline.k else None

    @property
    def shared_weights(self) -> Array | None:
        """Those of a single column, which belong to A."""
        return None if self._shared is None else np.nan_to_num(self._shared[0])

    def block(self, columns: range) -> Block:
        return self._whole or self._read(columns)

    def _read(self, columns: range) -> Block:
        outline, gaps, weights, reference = self._outline, None, None, None
        b = self._values(outline.b, self._rows, columns, outline.dtype, self._missing)
        if self._missing is not None:
            gaps = np.isnan(b)
            np.putmask(b, gaps, 0)
        if outline.weights is not None:
            weights = self._weights(outline.weights, columns, gaps)
        if outline.reference is not None:
            reference = self._values(
                outline.reference, range(outline.n), columns, arithmetic_type(outline.reference)
            )
        return Block(columns, b, gaps, weights, reference)

    def _weights(self, source: Source, columns: range, gaps: Array | None) -> Array | None:
        """Where b has no value, the weights need none either."""
        first_row = self._rows.start
        if self._shared is not None:
            if gaps is not None:
                require_non_negative(
                    np.where(gaps.all(axis=0), 0, self._shared), source, "weights", first_row
                )
            return None
        weights = self._values(source, self._rows, columns, arithmetic_type(source), self._nan_if_missing())
        if gaps is not None:
            np.putmask(weights, gaps, 0)
        require_non_negative(weights, source, "weights", first_row, columns.start)
        return weights

    def _nan_if_missing(self) -> float | None:
        return None if self._missing is None else np.nan

    def _values(
        self, source: Source, rows: range, columns: range, dtype: Any, missing: float | None = None
    ) -> Array:
        if self._width >= self._outline.k:
            return self._inputs.read(source, rows, dtype, missing)

        def assemble() -> Array:
            if source not in self._readers:
                reader = ByColumns(source, rows, self._columns, self._width, self._inputs.workspace)
                self._readers[source] = self._inputs.enter_context(reader)
            return self._readers[source].read(columns, dtype)

        return self._inputs.checked(source, assemble, (rows.start, columns.start), missing)
