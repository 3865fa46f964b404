"""A · D for a basis D, without forming the product."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.bases import Basis
from gerk_cli.operators.operator import Operator, Survey
from gerk_cli.operators.wrappers import Composed, dense

_PROBES = 32
"""The mean square of this many random products gives a norm to about an eighth."""
_CHEAP_FLOP = 3e10
_BLOCK_ENTRIES = 1 << 18
"""A block of this size, with the copies that a transform makes, fits the memory of a thread."""


class InBasis(Composed):
    def __init__(self, inner: Operator, basis: Basis) -> None:
        super().__init__(inner, basis.size)
        self.basis, self.sparse, self.dtype = basis, False, np.result_type(inner.dtype, basis.dtype)

    def synthesise(self, c: Array) -> Array:
        return self.basis.synthesise(c)

    def analyse(self, g: Array) -> Array:
        return self.basis.analyse(g)

    @property
    def pass_flop(self) -> float:
        return self.inner.pass_flop + 2 * self.basis.flop

    def of_rows(self, rows: slice, block: Any) -> Any:
        entries = np.empty((block.shape[0], self.n), self.dtype)
        for part in self._batches(len(entries), self.n):
            self.observer.check()
            entries[part] = self.analyse(dense(block[part]).conj()).conj()
        return entries

    def columns(self, chosen: Array) -> Array:
        """A applied to the chosen vectors of the basis. These are held at once if that fits, to save passes."""
        matrix = np.empty((self.rows, len(chosen)), self.dtype)
        each = self.dtype.itemsize * (4 * max(self.n, self.inner.n) + self.rows)
        room = int(-self.comm.largest(-(self.workspace.spare // 2 // each)))
        step = max(min(room, len(chosen)), 1)
        with self.workspace.borrow("vectors of the basis", each * step * (room > 0)):
            for start in range(0, len(chosen), step):
                part = chosen[start : start + step]
                units = np.zeros((len(part), self.n))
                units[np.arange(len(part)), part] = 1
                matrix[:, start : start + step] = self.forward(units).T
        return matrix

    def _survey(self) -> Survey:
        """Exact unless a transform of every row takes far longer than products with random vectors."""
        if self.m * self.basis.flop <= max(_CHEAP_FLOP, 2 * _PROBES * self.pass_flop):
            return super()._survey()
        rng, by_row, by_column = np.random.default_rng(0), np.zeros(self.rows), np.zeros(self.n)
        for part in self._batches(_PROBES, max(self.m, self.n)):
            count = part.stop - part.start
            by_row += (np.abs(self.forward(rng.standard_normal((count, self.n)))) ** 2).sum(axis=0)
            by_column += (np.abs(self.adjoint(self.share(rng.standard_normal((count, self.m))))) ** 2).sum(
                axis=0
            )
        return Survey(np.sqrt(by_row / _PROBES), np.sqrt(by_column / _PROBES))

    @staticmethod
    def _batches(count: int, length: int) -> Iterator[slice]:
        step = max(_BLOCK_ENTRIES // length, 1)
        return (slice(start, min(start + step, count)) for start in range(0, count, step))
