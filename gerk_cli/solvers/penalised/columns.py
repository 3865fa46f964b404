"""A working set in memory after one pass: its columns themselves, or for a tall A their Gram matrix for each fold."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, multiply
from gerk_cli.functions.penalty import Penalty, is_diagonal
from gerk_cli.operators import gram, panels
from gerk_cli.operators.intercept import narrowed
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers.penalised.models import GramModel, Model, RowModel
from gerk_cli.solvers.penalised.subproblem import Subproblem, column_scales
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.validation import Folds

_FEWEST_ADDED = 128
"""So many columns cost less than a pass that finds one of them missing."""
_TALL, _PATH_PASSES = 4, 60
"""Rows to a column, and what a path on working sets costs in plain passes."""
_SMALL_ENTRIES = 1 << 20


def widened(penalty: Penalty, x: Array, gradient: Array, kept: Array | bool = False) -> Array:
    """A mask of the support of x, the columns `kept`, and as many again as x uses of those with the highest scores."""
    if not penalty.selects_columns or len(x) <= 2 * _FEWEST_ADDED:
        return np.ones(len(x), bool)
    chosen = kept | (x != 0) | (np.arange(len(x)) >= penalty.n)
    scores = np.where(chosen, -1.0, penalty.scores(gradient))
    added = min(max(_FEWEST_ADDED, int(np.count_nonzero(x))), len(x) - 1)
    chosen[np.argpartition(-scores, added)[:added]] = True
    if (groups := penalty.spec.groups) is not None:
        chosen[: penalty.n] = np.isin(groups, groups[chosen[: penalty.n]])
    return chosen


def missing(penalty: Penalty, gradient: Array, chosen: Array) -> bool:
    """Whether a column outside the working set would enter."""
    return not chosen.all() and bool(penalty.scores(gradient)[~chosen].max() > penalty.alpha)


class Held:
    """The columns, dense, for this rank's rows. An x has an entry for each of them."""

    def __init__(self, A: Operator, numbers: Array, folds: Folds | None) -> None:
        self.A, self.numbers, self.folds = A, numbers, folds
        self.B, self.D = A.columns(numbers), column_scales(A)[numbers]

    def model(self, sub: Subproblem, own: Array) -> Model:
        """For the columns `own` among its own."""
        B, b, comm = self.B.take(own, axis=1), sub.b, self.A.comm
        if sub.training is not None:
            B, b = B[sub.training], b[sub.training]
        rows = RowModel(B, b, sub.misfit, comm, self.D[own])
        if not sub.misfit.quadratic:
            return rows
        return GramModel(comm.sum(panels.gram_of(B)), rows.adjoint(b), rows.size, rows.D)

    def fit(self, x: Array) -> Array:
        return multiply(x, self.B.T)

    def errors(self, b: Array, x: Array, robust: bool) -> Array:
        """The mean loss in each fold of the x with its number, or of a single x."""
        assert self.folds is not None
        fits = self.fit(x)
        fit = fits if x.ndim == 1 else fits[self.folds.labels, np.arange(len(b))]
        return self.folds.errors(b - fit, robust)

    def residual(self, b: Array, x: Array) -> float:
        return self.A.comm.norm(b - self.fit(x))


class Grams:
    """For least squares: BᴴB, Bᴴb and ‖b‖² over the rows of each fold, for a block b."""

    def __init__(self, A: Operator, numbers: Array, folds: Folds | None, b: Array) -> None:
        self.A, self.numbers, self.folds, self.D = A, numbers, folds, column_scales(A)[numbers]
        labels = np.zeros(A.rows, int) if folds is None else folds.labels
        self.G, self.c = _grams(narrowed(A, numbers), b, labels, len(folds) if folds else 1)
        self.squares = np.array([A.norms(b[:, labels == fold]) ** 2 for fold in range(len(self.G))])

    def model(self, sub: Subproblem, own: Array) -> Model:
        training = [fold for fold in range(len(self.G)) if fold != sub.fold]
        G = sum(self.G[fold][np.ix_(own, own)] for fold in training)
        size = self.squares[training, sub.rhs].sum() ** 0.5
        return GramModel(np.asarray(G), self.c[training, sub.rhs][:, own].sum(axis=0), size, self.D[own])

    def errors(self, b: Array, x: Array, robust: bool) -> Array:
        assert self.folds is not None
        return self._squared_residuals(x) / self.folds.sizes

    def residual(self, b: Array, x: Array) -> float:
        return self._squared_residuals(x).sum() ** 0.5

    def _squared_residuals(self, x: Array) -> Array:
        x = np.broadcast_to(x, (len(self.G), len(self.numbers)))
        images = np.array([multiply(own, G.T) for own, G in zip(x, self.G, strict=True)])
        return np.maximum(self.squares[:, 0] + np.vecdot(x, images - 2 * self.c[:, 0]).real, 0)


def _grams(B: Operator, b: Array, labels: Array, count: int) -> tuple[Array, Array]:
    G, c, done = np.zeros((count, B.n, B.n), B.dtype), np.zeros((count, len(b), B.n), b.dtype), 0

    def add(block: Any) -> None:
        nonlocal done
        rows = slice(done, done + block.shape[0])
        for fold in range(count):
            own = np.flatnonzero(labels[rows] == fold)
            part = block if len(own) == block.shape[0] else block[own]
            c[fold] += multiply(b[:, rows][:, own].conj(), part).conj()
            if isinstance(part, np.ndarray):
                panels.add_gram(G[fold], part, check=B.observer.check)
            else:
                G[fold] += (part.T.conj() @ part).toarray()
        done = rows.stop

    if B.sparse:
        B.visit_rows(lambda _, block: add(block), "pass")
    else:
        gram.visit_slabs(B, add, gram.slab_rows(B))
    return np.array([panels.mirrored(each) for each in B.comm.sum(G)]), B.comm.sum(c)


class Columns:
    """Brings working sets into memory, and keeps the last. `close` gives the memory back."""

    def __init__(self, problem: Problem, folds: Folds | None = None) -> None:
        A, spec = problem.A, problem.settings.f
        self.A, self.b, self.robust, self.folds = A, problem.b, problem.settings.g != "l2", folds
        self._matrices = 4 if is_diagonal(spec, problem.b) else 8 * (problem.b.itemsize // 8)
        """The squares of the size of a working set that a Newton step holds at once."""
        self._kept: Held | Grams | None = None
        self._spare = int(-A.comm.largest(-A.workspace.spare))

    def fits(self, chosen: Array) -> bool:
        """For a mask with a row for each subproblem."""
        return self._plan(chosen) is not None

    def takes_all(self) -> bool:
        """Whether the Gram matrices of all columns cost less than the passes that working sets would need."""
        A = self.A
        cheap = A.m >= _TALL * A.n and gram.gram_flop(A) + _TALL * A.n**3 <= _PATH_PASSES * A.pass_flop
        return cheap and not self.robust and self.fits(np.ones((1, A.n), bool))

    def fetch(self, chosen: Array, again: bool) -> Held | Grams:
        """`again` says that it is the last working set. Then only a resumed run makes a pass, which does not count."""
        numbers, plan = np.flatnonzero(chosen.any(axis=0)), self._plan(chosen)
        assert plan is not None
        held, lasting, _ = plan
        if not again or self._kept is None or not np.array_equal(self._kept.numbers, numbers):
            self._kept = None
            self.A.workspace.claim(_PURPOSE, 2 * lasting)
            A, folds = self.A, self.folds
            with A.counter.paused() if again else contextlib.nullcontext():
                self._kept = Held(A, numbers, folds) if held else Grams(A, numbers, folds, self.b)
            self.A.workspace.claim(_PURPOSE, lasting)
        return self._kept

    @contextlib.contextmanager
    def solving(self, chosen: Array) -> Iterator[None]:
        """Claims what the models and their Newton steps need."""
        plan = self._plan(chosen)
        assert plan is not None
        with self.A.workspace.borrow(_PURPOSE, plan[2]):
            yield

    def close(self) -> None:
        self._kept = None
        self.A.workspace.claim(_PURPOSE, 0)

    def _plan(self, chosen: Array) -> tuple[bool, int, int] | None:
        """Whether to hold the columns, the bytes that stay, and those of a solve. None if neither form fits."""
        A, itemsize = self.A, self.b.itemsize
        union, widest = int(chosen.any(axis=0).sum()), int(chosen.sum(axis=1).max())
        rows, folds = int(A.comm.largest(A.rows)), len(self.folds) if self.folds else 1
        newton = self._matrices * widest**2 * itemsize
        copies = 5 * (itemsize // 8) if self.robust else 2
        held = (True, rows * union * itemsize, newton + copies * rows * widest * itemsize)
        slab = min(A.m * union * itemsize, max(gram.SLAB_BYTES, 512 * union * itemsize))
        grams = (False, ((folds + 1) * union + folds * len(self.b)) * union * itemsize + slab, newton)
        tall = A.m > 2 * union and A.m * union > _SMALL_ENTRIES
        plans = [held] if self.robust else [grams, held] if tall else [held, grams]
        return next((plan for plan in plans if plan[1] + max(plan[1:]) <= self._spare), None)


_PURPOSE = "the working set"
