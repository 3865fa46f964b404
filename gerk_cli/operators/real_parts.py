"""A complex system for a real x, as a real system of twice the rows."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator, RowWork
from gerk_cli.operators.response import Response
from gerk_cli.operators.wrappers import Wrapper


def split(values: Array) -> Array:
    """The real and the imaginary part of each entry along the last axis, side by side."""
    return np.ascontiguousarray(values, complex).view(float)


def joined(parts: Array) -> Array:
    """The reverse of `split`."""
    return np.ascontiguousarray(parts, float).view(complex)


class RealParts(Wrapper):
    """Row 2i is the real part of row i of A, and row 2i + 1 its imaginary part.

    A robust misfit acts on the modulus of each such pair, as it does on a complex residual.
    """

    def __init__(self, inner: Operator) -> None:
        super().__init__(inner)
        self.m, self.rows, self.first_row = 2 * inner.m, 2 * inner.rows, 2 * inner.first_row
        self.dtype, self.paired = np.dtype(float), True
        self._factors: Array | None = None
        """Row weights, which may differ within a pair, so that the inner operator cannot take them."""

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        if response is None:
            return self._scaled(split(self.inner.forward(x))), None  # type: ignore[arg-type]
        if x is None:
            return None, self.inner.adjoint(joined(self._scaled(response(None)))).real.copy()
        if not self._acts_on_pairs(response):
            forward = self.forward(x)
            return forward, self.adjoint(response(forward))
        target, scale = response.target, response.scale
        whole = Response(
            None if target is None else joined(target),
            None if scale is None else scale[..., ::2],
            response.psi,
        )
        forward, back = self.inner.apply(x.astype(complex), whole)
        return split(forward), back.real.copy()

    def _acts_on_pairs(self, response: Response) -> bool:
        """Whether one pass over the complex rows can give this response."""
        return self._factors is None and (response.scale is None or self._even(response.scale))

    def _even(self, factors: Array) -> bool:
        return not self.comm.total(float(np.any(factors[..., ::2] != factors[..., 1::2])))

    def _scaled(self, block: Array) -> Array:
        return block if self._factors is None else block * self._factors

    def weighted(self, weights: Array) -> "RealParts":
        if self._even(weights):
            return super().weighted(weights[::2])
        other = copy.copy(self)
        other._factors, other.surveyed = self._scaled(weights), None
        return other

    def of_rows(self, rows: slice, block: Any) -> Any:
        height = block.shape[0]
        if self.sparse:
            import scipy.sparse

            order = np.arange(2 * height).reshape(2, height).T.ravel()
            parts = scipy.sparse.vstack([block.real, block.imag], format="csr")[order]
        else:
            parts = np.stack([block.real, block.imag], axis=1).reshape(2 * height, self.n)
        if self._factors is None:
            return parts
        parts = parts * self._factors[rows, None]
        return parts.tocsr() if self.sparse else parts

    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        def give(rows: slice, block: Any) -> None:
            own = slice(2 * rows.start, 2 * rows.stop)
            work(own, self.of_rows(own, block))

        # A span that ends within a pair leaves that pair to the next one, so that no row comes twice.
        pairs = spans and [slice(s.start // 2, s.stop // 2) for s in spans if s.start // 2 < s.stop // 2]
        self.inner.visit_rows(give, task, pairs)

    def constant(self) -> Array:
        """An intercept is real too."""
        return self._scaled(split(self.inner.constant()))

    def row_lengths(self) -> Array:
        return np.repeat(self.inner.row_lengths(), 2)
