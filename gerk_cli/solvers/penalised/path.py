"""The solutions for falling α, without each fold and with all rows (Friedman, Hastie and Tibshirani 2010).

    bring the working sets of all folds into memory                      one pass
    for each fold, solve for the next few α's, each from the last
    compute the gradients of all folds for these α's                     one pass
    keep the α's before the first for which a column is missing, and choose new working sets

Where the working sets are too large, all folds take gradient steps together, for one α at a time.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, norm, ratio
from gerk_cli.functions.penalty import Penalty
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.proximal_gradient import proximal_gradient
from gerk_cli.solvers.methods.semismooth_newton import minimise
from gerk_cli.solvers.penalised import setup
from gerk_cli.solvers.penalised.columns import Columns, Grams, Held, missing, widened
from gerk_cli.solvers.penalised.subproblem import Subproblem, column_scales, proximal_step, response
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import Goal
from gerk_cli.solvers.validation import Folds

_TOLERANCE = 1e-4
"""Of each x, far below what the folds differ by."""
_SHARE_OF_PULL = 1e-2
"""Gradient steps end when the optimality is this share of what the penalty alone would make it."""
_MOST_GRADIENT_STEPS = 2000
"""For one α. Smaller ones would take longer still, so the path ends there."""
_CLAIMED_GRADIENTS, _CLAIMED_FOLDS = 2, 6
"""For so many, the vectors that every run claims leave room."""
_STEP_VECTORS = 14, 8
"""What a gradient step holds for each fold, of the length of x and of b."""


class Fits(NamedTuple):
    """At one α. Each has a row for each fold, and a last one for all rows."""

    x: Array
    eps: Array
    """With which x was found."""
    next_eps: Array
    refit_eps: Array
    """For the next α."""


class Point(NamedTuple):
    """What the path keeps of one α. With a refit it describes the refitted x."""

    errors: Array
    """On the rows of each fold, of the x that has not seen them."""
    training: float
    """The error of the x that has seen all rows."""
    residual: float
    nnz: int
    eps: float


class Round(NamedTuple):
    """The α's that one round has settled."""

    points: list[Point]
    solutions: list[Array]
    """The x for all rows, at each."""
    last: Fits
    chosen: Array
    """The working sets for the α's to come."""


class Path:
    def __init__(self, problem: Problem, driver: Driver, folds: Folds, whole: Subproblem) -> None:
        self.problem, self.A, self.driver, self.folds = problem, problem.A, driver, folds
        self.robust, self.refit = problem.settings.g != "l2", problem.settings.refit
        apart = [
            dataclasses.replace(whole, fold=fold, training=folds.training(fold)) for fold in range(len(folds))
        ]
        self.subs = [*apart, whole]
        self.shares = [*map(folds.share, range(len(folds))), 1.0]
        further = max(len(self.subs) - _CLAIMED_FOLDS, 0)
        self.A.workspace.claim("the folds", further * (3 * self.A.n * whole.b.itemsize + self.A.rows))
        self.columns = Columns(problem, folds)

    def close(self) -> None:
        self.columns.close()
        self.A.workspace.claim("the folds", 0)

    def continued(self, alphas: Array, fits: Fits, chosen: Array, again: bool) -> Round | None:
        """For as many of these α's as one round settles; None where even the first takes too long."""
        if chosen.sum(axis=1).max() > setup.widest(self.problem) or not self.columns.fits(chosen):
            self.columns.close()
            return self._by_gradient_steps(alphas[0], fits, chosen)
        source = self.columns.fetch(chosen, again)
        with self.columns.solving(chosen):
            each = [self._follow(source, fold, alphas, fits, own) for fold, own in enumerate(chosen)]
        x, judged, *scales = (np.stack(values, axis=1) for values in zip(*each, strict=True))
        trials = [Fits(*own) for own in zip(x, *scales, strict=True)]
        settled, chosen = self._checked(source, alphas, trials, chosen)
        points = [self._point(source, judged[at], trials[at].eps[-1]) for at in range(settled)]
        solutions = [self._spread(source, x[at, -1]) for at in range(settled)]
        last = trials[settled - 1]._replace(x=self._spread(source, x[settled - 1])) if settled else fits
        return Round(points, solutions, last, chosen)

    def _at(self, fold: int, alpha: float, eps: float) -> Subproblem:
        return self.subs[fold].at(alpha * self.shares[fold], eps)

    def _follow(
        self, source: Held | Grams, fold: int, alphas: Array, fits: Fits, chosen: Array
    ) -> list[Array]:
        """For each α: x among the columns of the source, the x that is judged, and the three ε of `Fits`."""
        observer, numbers = self.A.observer, np.flatnonzero(chosen)
        own = np.searchsorted(source.numbers, numbers)
        model, penalty = source.model(self.subs[fold], own), self.subs[fold].penalty.on(numbers)

        def solve(sub: Subproblem, own_penalty: Penalty, start: Array) -> tuple[Array, float]:
            x = np.zeros_like(start)
            x[own] = minimise(
                model.with_misfit(sub.misfit), own_penalty, start[own], _TOLERANCE, observer, rough=True
            )
            if isinstance(source, Held) and setup.chooses_eps(self.problem):
                return x, setup.eps_for(self.problem, sub, source.fit(x), x)
            return x, sub.misfit.eps

        x, next_eps, refit_eps, rows = (
            fits.x[fold, source.numbers],
            fits.next_eps[fold],
            fits.refit_eps[fold],
            [],
        )
        for alpha in alphas:
            observer.begin(f"path at α = {alpha:.3g}")
            sub = self._at(fold, alpha, next_eps)
            x, next_eps = solve(sub, penalty.at(sub.penalty.alpha), x)
            judged = x
            if self.refit:
                judged, refit_eps = solve(self._at(fold, 0.0, refit_eps), penalty.on_support(x[own]), x)
            rows.append((x, judged, sub.misfit.eps, next_eps, refit_eps))
        return [np.array(values) for values in zip(*rows, strict=True)]

    def _checked(
        self, source: Held | Grams, alphas: Array, trials: list[Fits], chosen: Array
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
        self, source: Held | Grams, alphas: Array, trials: list[Fits]
    ) -> Iterator[tuple[int, int, Subproblem, Array]]:
        """For each α and fold. Where one pass has no room for all, it takes only every so many α's, and the last."""
        A, count = self.A, len(self.subs)
        each = ((2 * A.workspace.threads + 1) * A.n + 5 * A.rows) * self.problem.b.itemsize
        room = int(-A.comm.largest(-A.workspace.spare / each))
        width = room + _CLAIMED_GRADIENTS
        every = -(-len(alphas) // max(width // count, 1))
        checked = range((len(alphas) - 1) % every, len(alphas), every)
        pairs = [(at, fold) for at in checked for fold in range(count)]
        for first in range(0, len(pairs), width):
            block = pairs[first : first + width]
            subs = [self._at(fold, alphas[at], trials[at].eps[fold]) for at, fold in block]
            local = np.array([trials[at].x[fold] for at, fold in block])
            with A.workspace.borrow("the gradients of the folds", min(len(block), room) * each):
                if isinstance(source, Held):
                    gradients = A.adjoint(response(subs)(source.fit(local)))
                else:
                    gradients = A.apply(self._spread(source, local), response(subs))[1]
                for pair, sub, gradient in zip(block, subs, gradients, strict=True):
                    yield *pair, sub, gradient

    def _spread(self, source: Held | Grams, local: Array) -> Array:
        x = np.zeros((*local.shape[:-1], self.A.n), local.dtype)
        x[..., source.numbers] = local
        return x

    def _point(self, source: Held | Grams, x: Array, eps: float) -> Point:
        b, free = self.problem.b[0], source.numbers >= self.subs[0].penalty.n
        training = self.folds.mean(source.errors(b, x[-1], self.robust))
        nnz = int(np.count_nonzero(x[-1, ~free]))
        return Point(
            source.errors(b, x[:-1], self.robust), float(training), source.residual(b, x[-1]), nnz, eps
        )

    def _by_gradient_steps(self, alpha: float, fits: Fits, chosen: Array) -> Round | None:
        folds, b, n = self.folds, self.problem.b[0], self.subs[0].penalty.n
        subs = [self._at(fold, alpha, eps) for fold, eps in enumerate(fits.next_eps)]
        tolerances = np.array([self._tolerance(sub, x) for sub, x in zip(subs, fits.x, strict=True)])
        judged = it = self._descended("penalised", subs, fits.x, tolerances)
        if "gave_up" in it.parameters:
            return None
        last = Fits(it.x, fits.next_eps, self._scales(subs, it), fits.refit_eps)
        if self.refit:
            subs = [self._at(fold, 0.0, eps) for fold, eps in enumerate(fits.refit_eps)]
            subs = [
                dataclasses.replace(sub, penalty=sub.penalty.on_support(x))
                for sub, x in zip(subs, it.x, strict=True)
            ]
            judged = self._descended("refit", subs, it.x, tolerances)
            if "gave_up" in judged.parameters:
                return None
            last = last._replace(refit_eps=self._scales(subs, judged))
        errors = folds.errors(b - judged.fit[folds.labels, np.arange(len(b))], self.robust)
        training = float(folds.mean(folds.errors(b - judged.fit[-1], self.robust)))
        point = Point(
            errors, training, judged.residual[-1], int(np.count_nonzero(it.x[-1, :n])), last.eps[-1]
        )
        return Round([point], [it.x[-1]], last, chosen)

    def _tolerance(self, sub: Subproblem, x: Array) -> float:
        D = column_scales(self.A)
        size = self.A.comm.norm(sub.misfit.influence(sub.b)) + norm(D * x)
        pull = proximal_step(sub.penalty, x, np.zeros_like(x), D)[1]
        return _SHARE_OF_PULL * ratio(pull, size) or _TOLERANCE

    def _descended(self, name: str, subs: list[Subproblem], x: Array, tolerances: Array) -> Iterate:
        A, driver, count = self.A, self.driver, len(subs)
        driver.report.used("proximal gradient steps", "diagonal", "too many columns of A matter")
        b, start = np.repeat(self.problem.b, count, axis=0), Iterate(x).having(curvature=np.ones(count))
        nbytes = count * (_STEP_VECTORS[0] * A.n + _STEP_VECTORS[1] * A.rows) * b.itemsize
        with (
            A.workspace.borrow("the steps of the folds", nbytes),
            driver.report.viewing(np.r_[np.full(count - 1, -1), 0], tentative=True),
        ):
            method, goal = functools.partial(proximal_gradient, A, subs), Goal(tolerances, "measure")
            return driver.converge(name, method, b, start, goal, A.norms(b), give_up=_MOST_GRADIENT_STEPS)

    def _scales(self, subs: list[Subproblem], it: Iterate) -> Array:
        if not setup.chooses_eps(self.problem):
            return np.array([sub.misfit.eps for sub in subs])
        return np.array([setup.eps_for(self.problem, *each) for each in zip(subs, it.fit, it.x, strict=True)])
