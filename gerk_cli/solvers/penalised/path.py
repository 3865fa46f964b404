"""The solutions for falling α, without each fold and with all rows (Friedman, Hastie and Tibshirani 2010).

bring the working sets of all folds into memory                      one pass
for each fold, solve for the next few α's, each from the last
compute the gradients of all folds for these α's                     one pass
keep the α's before the first for which a column is missing, and choose new working sets
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.functions.penalty import Penalty
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.methods.semismooth_newton import minimise
from gerk_cli.solvers.penalised import path_steps, setup
from gerk_cli.solvers.penalised.columns import Columns, Grams, Held, missing, widened
from gerk_cli.solvers.penalised.folded import Fits, Folded, Point, Round
from gerk_cli.solvers.penalised.subproblem import Subproblem, response, row_vectors

_TOLERANCE = 1e-4
"""Of each x, far below what the folds differ by."""
_CLAIMED_GRADIENTS, _CLAIMED_FOLDS = 2, 6
"""For so many, the vectors that every run claims leave room."""


class _Union(NamedTuple):
    """The columns of all working sets, which are not in memory."""

    numbers: Array


_Source = Held | Grams | _Union
_Solved = tuple[_Source, Array, list[Array], list[Point]]
"""For each α and fold, x among the columns of the source and the three ε of `Fits`; and the point of each α."""


class Path:
    def __init__(self, folded: Folded, driver: Driver) -> None:
        self.folded, self.driver, self.A = folded, driver, folded.problem.A
        further = max(len(folded.subs) - _CLAIMED_FOLDS, 0)
        self.A.workspace.claim("the folds", further * (3 * self.A.n * folded.b.itemsize + self.A.rows))
        self.columns = Columns(folded.problem, folded.folds)

    def close(self) -> None:
        self.columns.close()
        self.A.workspace.claim("the folds", 0)

    def next_round(self, alphas: Array, fits: Fits, chosen: Array, again: bool) -> Round | None:
        """For as many of these α's as one round settles; None where even the first takes too long."""
        columns, together = self.columns, self.columns.fits(chosen)
        too_wide = chosen.sum(axis=1).max() > setup.widest(self.folded.problem)
        if too_wide or not (together or all(columns.fits(own[None]) for own in chosen)):
            columns.close()
            return path_steps.next_round(self.folded, self.driver, alphas[0], fits, chosen)
        if together:
            source, x, scales, points = self._together(alphas, fits, chosen, again)
        else:
            source, x, scales, points = self._apart(alphas, fits, chosen)
        trials = [Fits(*own) for own in zip(x, *scales, strict=True)]
        settled, chosen = self._checked(source, alphas, trials, chosen)
        solutions = [self._spread(source, x[at, -1]) for at in range(settled)]
        last = trials[settled - 1]._replace(x=self._spread(source, x[settled - 1])) if settled else fits
        return Round(points[:settled], solutions, last, chosen)

    def _together(self, alphas: Array, fits: Fits, chosen: Array, again: bool) -> _Solved:
        source, b, robust = self.columns.fetch(chosen, again), self.folded.b, self.folded.robust
        with self.columns.solving(chosen):
            each = [self._follow(source, fold, alphas, fits, own) for fold, own in enumerate(chosen)]
        x, judged, *scales = (np.stack(values, axis=1) for values in zip(*each, strict=True))
        points = [
            self._point(source, source.errors(b, own[:-1], robust), own[-1], eps[-1])
            for own, eps in zip(judged, scales[0], strict=True)
        ]
        return source, x, scales, points

    def _apart(self, alphas: Array, fits: Fits, chosen: Array) -> _Solved:
        """Where the working sets fit only one at a time, each takes a pass of its own."""
        union, b, robust = _Union(np.flatnonzero(chosen.any(axis=0))), self.folded.b, self.folded.robust
        each, errors = [], []
        for fold, own in enumerate(chosen):
            source = self.columns.fetch(own[None], again=False)
            with self.columns.solving(own[None]):
                x, judged, *scales = self._follow(source, fold, alphas, fits, own)
            each.append((self._spread(source, x)[:, union.numbers], *scales))
            if fold < len(chosen) - 1:
                errors.append([source.errors(b, v, robust)[fold] for v in judged])
            else:
                rows = zip(np.transpose(errors), judged, scales[0], strict=True)
                points = [self._point(source, *row) for row in rows]
            del source
            self.columns.close()
        x, *scales = (np.stack(values, axis=1) for values in zip(*each, strict=True))
        return union, x, scales, points

    def _follow(
        self, source: Held | Grams, fold: int, alphas: Array, fits: Fits, chosen: Array
    ) -> list[Array]:
        """For each α: x among the columns of the source, the x that is judged, and the three ε of `Fits`."""
        folded, observer, numbers = self.folded, self.A.observer, np.flatnonzero(chosen)
        own = np.searchsorted(source.numbers, numbers)
        model, penalty = source.model(folded.subs[fold], own), folded.subs[fold].penalty.on(numbers)

        def solve(sub: Subproblem, own_penalty: Penalty, start: Array) -> tuple[Array, float]:
            x, own_model = np.zeros_like(start), model.with_misfit(sub.misfit)
            x[own] = minimise(own_model, own_penalty, start[own], _TOLERANCE, observer, rough=True)
            if folded.robust and isinstance(source, Held):
                return x, folded.next_eps(sub, source.fit(x), x)
            return x, sub.misfit.eps

        x = judged = fits.x[fold, source.numbers]
        next_eps, refit_eps, rows = fits.next_eps[fold], fits.refit_eps[fold], []
        for alpha in alphas:
            observer.begin(f"path at α = {alpha:.3g}")
            sub = folded.at(fold, alpha, next_eps)
            x, next_eps = solve(sub, penalty.at(sub.penalty.alpha), x)
            if folded.refit:
                judged, refit_eps = solve(folded.at(fold, 0.0, refit_eps), penalty.on_support(x[own]), judged)
            rows.append((x, judged if folded.refit else x, sub.misfit.eps, next_eps, refit_eps))
        return [np.array(values) for values in zip(*rows, strict=True)]

    def _checked(
        self, source: _Source, alphas: Array, trials: list[Fits], chosen: Array
    ) -> tuple[int, Array]:
        """How many α's stand, and the next working sets: for the last α, and for the first that does not stand."""
        if chosen.all():
            return len(alphas), chosen
        passed, failed, renewed = [-1], len(alphas), np.zeros_like(chosen)
        for at, fold, sub, gradient in self._gradients(source, alphas, trials):
            if at <= failed and missing(sub.penalty, gradient, chosen[fold]):
                failed = at
            if at in (failed, len(alphas) - 1):
                renewed[fold] |= widened(sub.penalty, self._spread(source, trials[at].x[fold]), gradient)
            passed.append(at)
        settled = max(at for at in passed if at < failed) + 1
        for fold in range(len(chosen) if settled < len(alphas) else 0):
            renewed[fold, source.numbers] |= np.any([trial.x[fold] for trial in trials], axis=0)
        # A round that has settled nothing must not lose a column, or it could come again.
        return settled, renewed if settled else renewed | chosen

    def _gradients(
        self, source: _Source, alphas: Array, trials: list[Fits]
    ) -> Iterator[tuple[int, int, Subproblem, Array]]:
        """For each α and fold. Where one pass has no room for all, it takes only every so many α's, and the last."""
        A, count = self.A, len(self.folded.subs)
        each = ((2 * A.workspace.threads + 1) * A.n + row_vectors(A) * A.rows) * self.folded.b.itemsize
        room = int(-A.comm.largest(-A.workspace.spare / each))
        width = room + _CLAIMED_GRADIENTS
        every = -(-len(alphas) // max(width // count, 1))
        checked = range((len(alphas) - 1) % every, len(alphas), every)
        pairs = [(at, fold) for at in checked for fold in range(count)]
        for first in range(0, len(pairs), width):
            block = pairs[first : first + width]
            subs = [self.folded.at(fold, alphas[at], trials[at].eps[fold]) for at, fold in block]
            local = np.array([trials[at].x[fold] for at, fold in block])
            with A.workspace.borrow("the gradients of the folds", min(len(block), room) * each):
                if isinstance(source, Held):
                    gradients = A.adjoint(response(subs)(source.fit(local)))
                else:
                    gradients = A.apply(self._spread(source, local), response(subs))[1]
                for pair, sub, gradient in zip(block, subs, gradients, strict=True):
                    yield *pair, sub, gradient

    def _spread(self, source: _Source, local: Array) -> Array:
        x = np.zeros((*local.shape[:-1], self.A.n), local.dtype)
        x[..., source.numbers] = local
        return x

    def _point(self, source: Held | Grams, errors: Array, x: Array, eps: float) -> Point:
        """From the errors of the folds, and the x of all rows."""
        b, robust = self.folded.b, self.folded.robust
        training = float(self.folded.folds.mean(source.errors(b, x, robust)))
        nnz = int(np.count_nonzero(x[source.numbers < self.folded.n]))
        return Point(errors, training, source.residual(b, x), nnz, eps)
