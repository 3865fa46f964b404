"""Operators made from another one. They compose, and none forms its matrix."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from gerk_cli.arrays import Array, multiply
from gerk_cli.operators.operator import Operator, RowWork, Survey
from gerk_cli.operators.response import Response


class Wrapper(Operator):
    """Has the rows of `inner`, each changed by `of_rows`."""

    def __init__(self, inner: Operator, n: int | None = None) -> None:
        super().__init__(inner.workspace, inner.counter)
        self.inner, self.comm, self.n = inner, inner.comm, inner.n if n is None else n
        self.m, self.rows, self.first_row = inner.m, inner.rows, inner.first_row
        self.dtype, self.sparse, self.precision = inner.dtype, inner.sparse, inner.precision
        self.paired = inner.paired

    @abstractmethod
    def of_rows(self, rows: slice, block: Any) -> Any:
        """Its own entries for a block of the inner operator."""

    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        def give(rows: slice, block: Any) -> None:
            # A sparse block that becomes dense does so a few rows at a time, and keeps pairs together.
            step = (
                max(_DENSE_ENTRIES // self.n // 2, 1) * 2
                if self.inner.sparse and not self.sparse
                else block.shape[0]
            )
            for start in range(0, block.shape[0], max(step, 1)):
                part = block if step >= block.shape[0] else block[start : start + step]
                own = slice(rows.start + start, rows.start + start + part.shape[0])
                work(own, self.of_rows(own, part))

        self.inner.visit_rows(give, task, spans)

    def weighted(self, weights: Array) -> Self:
        other = copy.copy(self)
        other.inner, other.surveyed = self.inner.weighted(weights), None
        return other

    @property
    def pass_flop(self) -> float:
        return self.inner.pass_flop

    def row_lengths(self) -> Array:
        return self.inner.row_lengths() if self.sparse else super().row_lengths()

    def constant(self) -> Array:
        return self.inner.constant()


_DENSE_ENTRIES = 1 << 19


def dense(block: Any) -> Array:
    return block if isinstance(block, np.ndarray) else block.toarray()


class Composed(Wrapper):
    """A · T, for a map T from its own unknowns to those of A."""

    @abstractmethod
    def synthesise(self, c: Array) -> Array:
        """Tc."""

    @abstractmethod
    def analyse(self, g: Array) -> Array:
        """Tᴴg."""

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        forward, back = self.inner.apply(None if x is None else self.synthesise(x), response)
        return forward, None if back is None else self.analyse(back)

    def of_rows(self, rows: slice, block: Any) -> Any:
        return self.analyse(dense(block).conj()).conj()


class Scaled(Composed):
    """A · diag(scale)."""

    def __init__(self, inner: Operator, scale: Array) -> None:
        super().__init__(inner)
        self.scale = scale

    def synthesise(self, c: Array) -> Array:
        return c * self.scale

    def analyse(self, g: Array) -> Array:
        return g * self.scale

    def of_rows(self, rows: slice, block: Any) -> Any:
        return (block * self.scale).tocsr() if self.sparse else block * self.scale

    def columns(self, chosen: Array) -> Array:
        return self.inner.columns(chosen) * self.scale[chosen]


class Multiplied(Composed):
    """A · T, for a dense matrix T."""

    def __init__(self, inner: Operator, T: Array) -> None:
        super().__init__(inner, T.shape[1])
        self.T, self.sparse = T, False

    def synthesise(self, c: Array) -> Array:
        return multiply(c, self.T.T)

    def analyse(self, g: Array) -> Array:
        return multiply(g.conj(), self.T).conj()

    def of_rows(self, rows: slice, block: Any) -> Any:
        return block @ self.T


class Columns(Composed):
    """Some columns of A."""

    def __init__(self, inner: Operator, chosen: Array) -> None:
        super().__init__(inner, len(chosen))
        self.chosen = chosen

    def synthesise(self, c: Array) -> Array:
        x = np.zeros((len(c), self.inner.n), c.dtype)
        x[:, self.chosen] = c
        return x

    def analyse(self, g: Array) -> Array:
        return g[:, self.chosen]

    def of_rows(self, rows: slice, block: Any) -> Any:
        return block[:, self.chosen]

    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        """The columns are chosen before a row is centred, which would fill all of it."""
        if isinstance(inner := self.inner, Centred):
            few = Centred(Columns(inner.inner, self.chosen), inner.column, inner.means[self.chosen])
            return few.visit_rows(work, task, spans)
        return super().visit_rows(work, task, spans)

    def columns(self, chosen: Array) -> Array:
        return self.inner.columns(self.chosen[chosen])


class Restricted(Composed):
    """A on a subspace, such as the support of x, with a projection of its own for each vector of a block.

    A projection may be linear over the reals only, so this operator has no entries to factor.
    """

    def __init__(self, inner: Operator, projections: Sequence[Callable[[Array], Array]]) -> None:
        super().__init__(inner)
        self.projections = projections

    def synthesise(self, c: Array) -> Array:
        return np.array([project(v) for project, v in zip(self.projections, c, strict=True)])

    def analyse(self, g: Array) -> Array:
        return self.synthesise(g)

    def _survey(self) -> Survey:
        return self.inner.survey()


class _WithVector(Wrapper):
    """A sum of the inner operator and a matrix of rank one, whose left vector is `column`."""

    column: Array

    def weighted(self, weights: Array) -> Self:
        other = super().weighted(weights)
        other.column = self.column * weights
        return other

    def _apply(self, x: Array | None, amount: Any, response: Response | None) -> tuple[Any, Any, Any]:
        """For Ax + amount · column: the product, Aᴴw and columnᴴw."""
        shift = None if x is None else amount[:, None] * self.column
        moved = response
        if response is not None and shift is not None:
            moved = response._replace(target=-shift if response.target is None else response.target - shift)
        forward, back = self.inner.apply(x, moved)
        forward = None if forward is None else forward + shift
        return forward, back, response and self.comm.sum(multiply(response(forward), self.column))


class WithColumn(_WithVector):
    """[A, column], as for an intercept."""

    def __init__(self, inner: Operator, column: Array) -> None:
        super().__init__(inner, inner.n + 1)
        self.column = column

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        parts = (None, None) if x is None else (x[:, :-1], x[:, -1])
        forward, back, last = self._apply(parts[0], parts[1], response)
        return forward, None if back is None else np.c_[back, last]

    def of_rows(self, rows: slice, block: Any) -> Any:
        if not self.sparse:
            return np.c_[block, self.column[rows]]
        import scipy.sparse

        return scipy.sparse.hstack([block, scipy.sparse.csr_array(self.column[rows, None])], format="csr")

    def row_lengths(self) -> Array:
        return self.inner.row_lengths() + 1


class Centred(_WithVector):
    """A − column · meansᵀ. A sparse A stays sparse in every pass."""

    def __init__(self, inner: Operator, column: Array, means: Array) -> None:
        super().__init__(inner)
        self.column, self.means, self.sparse = column, means, False

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        forward, back, total = self._apply(x, None if x is None else -(x @ self.means), response)
        return forward, None if back is None else back - total[:, None] * self.means.conj()

    def of_rows(self, rows: slice, block: Any) -> Any:
        return dense(block) - self.column[rows, None] * self.means

    def columns(self, chosen: Array) -> Array:
        return self.inner.columns(chosen) - self.column[:, None] * self.means[chosen]

    def _survey(self) -> Survey:
        if not self.inner.sparse:
            return super()._survey()
        by_row, by_column, seen = np.zeros(self.rows), np.zeros(self.n), np.zeros(self.n)

        def add(rows: slice, block: Any) -> None:
            # Stored entries are centred one by one, so that a large mean does not cancel their spread.
            entries, column = block.tocoo(), self.column[rows]
            mean = column[entries.row] * self.means[entries.col]
            squares = np.abs(entries.data - mean) ** 2
            by_row[rows] = np.bincount(entries.row, squares - np.abs(mean) ** 2, len(column))
            by_column[:] += np.bincount(entries.col, squares, self.n)
            seen[:] += np.bincount(entries.col, column[entries.row] ** 2, self.n)

        self.inner.visit_rows(add, "pass")
        sizes, total = np.abs(self.means) ** 2, self.comm.dot(self.column, self.column)
        unseen = total - self.comm.sum(seen)
        unseen[unseen <= self.m * np.finfo(float).eps * total] = 0
        by_row = np.maximum(by_row + self.column**2 * sizes.sum(), 0)
        return Survey(np.sqrt(by_row), np.sqrt(self.comm.sum(by_column) + unseen * sizes))


class Damped(Wrapper):
    """[A; diag(damping)], whose least squares are ridge regression. The last rank has the added rows."""

    def __init__(self, inner: Operator, damping: Array) -> None:
        super().__init__(inner)
        self.damping = damping
        self._own = damping if inner.comm.rank == inner.comm.size - 1 else damping[:0]
        self.m, self.rows = inner.m + inner.n, inner.rows + len(self._own)

    def padded(self, b: Array) -> Array:
        """[b; 0]."""
        return np.c_[b, np.zeros((len(b), len(self._own)))]

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        top, bottom = slice(self.inner.rows), slice(self.inner.rows, None)
        forward, back = self.inner.apply(x, response and response.of_rows(top))
        added = None if x is None else x[:, : len(self._own)] * self._own
        if response is not None:
            own = np.zeros_like(back)
            own[:, : len(self._own)] = self._own * response.of_rows(bottom)(added)
            back = back + self.comm.sum(own)
        return None if x is None else np.c_[forward, added], back

    def of_rows(self, rows: slice, block: Any) -> Any:
        return block

    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        """A sample has all of the added rows, since no other row can stand for one of them."""
        top = self.inner.rows
        self.inner.visit_rows(
            work, task, spans and [slice(s.start, min(s.stop, top)) for s in spans if s.start < top]
        )
        step = len(self._own) if self.sparse else _DENSE_ENTRIES // self.n
        for start in range(0, len(self._own), max(step, 1)):
            part = self._own[start : start + max(step, 1)].astype(self.dtype)
            work(slice(top + start, top + start + len(part)), self._diagonal(part, start))

    def _diagonal(self, part: Array, start: int) -> Any:
        if not self.sparse:
            return part[:, None] * np.eye(len(part), self.n, start)
        import scipy.sparse

        return scipy.sparse.diags_array(part, offsets=start, shape=(len(part), self.n), format="csr")

    def weighted(self, weights: Array) -> "Damped":
        own = np.zeros(self.n)
        own[: len(self._own)] = weights[self.inner.rows :]
        return Damped(self.inner.weighted(weights[: self.inner.rows]), self.damping * self.comm.sum(own))

    def row_lengths(self) -> Array:
        return np.r_[self.inner.row_lengths(), np.full(len(self._own), 1 if self.sparse else self.n)]

    def _survey(self) -> Survey:
        row_norms, column_norms = self.inner.survey()
        return Survey(np.r_[row_norms, self._own], np.hypot(column_norms, self.damping))
