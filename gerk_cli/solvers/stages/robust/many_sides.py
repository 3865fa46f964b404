"""Robust fits for many right-hand sides of a small real A: all cores take chunks, and each solve is compiled.

The unknowns are those of an orthonormal basis Q of range(A). Each right-hand side has its own ε, and may have gaps and
weights of its own. What the kernel cannot vouch for takes the general way.
"""

import functools
from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import Array, norms, ratios
from gerk_cli.preconditioners import qr
from gerk_cli.preconditioners.dense_factor import DenseFactor
from gerk_cli.solvers import optimality, parameters, plan
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.methods.interior_point import deviations_kernel as kernel
from gerk_cli.solvers.methods.interior_point.deviations import first_mu
from gerk_cli.solvers.methods.own_weights import Factors, Range
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.many import chunks, gaps, groups
from gerk_cli.solvers.stopping import Goal
from gerk_cli.system.communicator import Communicator

_ALONE = Communicator()
_MARGIN = 0.01
"""The kernel judges the error in the basis Q, so it takes about one more step than the tolerance asks for."""
_COPIES_OF_B = 4


def fit(
    problem: Problem, driver: Driver, goal: Goal, general: Callable[[Problem, Driver, Goal], Iterate]
) -> Iterate:
    """Stage 1."""
    it = driver.once("compiled", lambda: _compiled(problem, driver, goal))
    if not len(rhs := np.flatnonzero(~goal.met(it, problem.b_norms))):
        return it
    with driver.report.viewing(rhs):
        return it.put(rhs, general(problem.take(rhs), driver, goal))


def solve(problem: Problem, driver: Driver) -> Iterate:
    """The whole run, where the weights differ."""
    goal = problem.goal()
    it = driver.once("compiled", lambda: _compiled(problem, driver, goal))
    rank, solved = it.parameters["rank"], goal.met(it, problem.b_norms)
    if problem.settings.f.name != "l2":
        solved &= rank == problem.A.n
    driver.report.set(rank=np.where(solved, rank, np.nan))
    gaps.note_undetermined(problem, driver, solved & (rank < problem.A.n))
    result, rhs = Iterate(it.x, it.optimality, it.error, it.residual), np.flatnonzero(~solved)
    if not len(rhs):
        return result
    with driver.report.viewing(rhs):
        return result.put(rhs, groups.solve(problem.take(rhs), driver))


def _compiled(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    A, M = problem.A, problem.preconditioning.M
    assert isinstance(M, DenseFactor)
    with A.workspace.borrow("a dense copy of A", plan.dense_bytes(problem)):
        space = Range(A.toarray(), M.inverse_root(), qr.rank_tolerance(A))
        work = functools.partial(_chunk, problem, space, goal.tol)
        it = chunks.solve(problem, work, _COPIES_OF_B * A.m + M.rank**2 + A.m * M.rank**2 // 64)
    report, met = driver.report, goal.met(it, problem.b_norms)
    report.used("interior point", "a Cholesky factor for each right-hand side", "A is small")
    report.show(np.arange(problem.k), it, ratios(it.residual, problem.b_norms), solved=met & goal.final)
    return it


def _chunk(problem: Problem, space: Range, tol: float, rhs: Array | slice) -> Iterate:
    settings, b = problem.settings, problem.b[rhs]
    weights = np.ones(b.shape) if problem.weights is None else np.ascontiguousarray(problem.weights[rhs])
    factors = Factors(space, weights[:1] if problem.weights is None else weights)
    which = np.arange(len(b)) % len(factors.ranks)
    fits = _Fits(space, weights * b, weights, factors.order[which], factors.ranks[which], _MARGIN * tol)
    counted = (weights != 0) & problem.used_rows
    eps, given = _fitted(fits, counted, settings)
    x, step = (factors.project(which, c @ space.T) for c in (fits.c, fits.error))
    fit, D = weights * (x @ space.A.T), np.sqrt(weights**2 @ space.squares)
    size = fits.typical * b.shape[1] ** 0.5
    # The kernel has seen Q, so what it says holds for A as far as Ax is its own fit.
    gap = optimality.feasibility(norms(fit - weights * (fits.c @ space.Q.T)), x, D, size)
    measure = np.maximum(fits.measure, gap)
    error = optimality.unless_negligible(optimality.distance(step, x, D), measure, x, D, size)
    outliers = parameters.outliers(_ALONE, fits.b - fit, eps)
    return Iterate(x, measure, np.where(factors.sure[which], error, np.inf), norms(fits.b - fit), fit).having(
        rank=fits.ranks, iterations=fits.iterations, outliers=outliers, **given
    )


def _fitted(fits: "_Fits", counted: Array, settings: Settings) -> tuple[Array, Record]:
    """The steps of `robust_interior`. Gives the ε by which outliers count, and Huber's parameters."""
    every, tau = np.arange(len(fits.b)), parameters.taus(_ALONE, fits.b, settings)
    if settings.g == "huber" and settings.eps is not None:
        given = {"eps": np.full(len(every), settings.eps), "tau": tau}
        fits.run(every, **given)
        return given["eps"], given
    fits.run(every, 0 * tau, 0 * tau)
    first = fits.r.copy()
    eps = parameters.automatic_eps(_ALONE, first, counted, fits.ranks, fits.typical, settings.tol)
    if settings.g == "l1":
        return eps, {}
    fits.run(every, eps, tau)
    given = {"eps": eps, "tau": tau}
    given, far = parameters.restrained(_ALONE, fits.r - first, counted, given, fits.typical, settings)
    fits.run(every[far], **given)
    return given["eps"], given


class _Fits:
    """A chunk as the kernel sees it. `c` is x in the basis Q, and each run starts from the last one's."""

    def __init__(
        self, space: Range, b: Array, weights: Array, chosen: Array, ranks: Array, tol: float
    ) -> None:
        self.Q, self.b, self.weights, self.tol = np.ascontiguousarray(space.Q.T), b, weights, tol
        self.chosen, self.ranks, self.typical = chosen, ranks, parameters.typical_sizes(_ALONE, b)
        self.c, self.error = np.zeros(chosen.shape), np.zeros(chosen.shape)
        self.r, self.measure, self.iterations = b.copy(), np.ones(len(b)), np.zeros(len(b))

    def run(self, rhs: Array, eps: Array, tau: Array) -> None:
        (n, m), k = self.Q.shape, len(rhs)
        b, weights, typical, c = (values[rhs] for values in (self.b, self.weights, self.typical, self.c))
        given = np.c_[eps[rhs], tau[rhs], typical, first_mu(_ALONE, self.r[rhs], typical)]
        error, figures = np.zeros((k, n)), np.empty((k, 2))
        # The loops write a few entries beyond the end of an array.
        scratch = [
            np.zeros(size + 4) for size in (m * n, m * kernel.ROW_VECTORS, n * kernel.COLUMN_VECTORS, n * n)
        ]
        system = b, weights, self.chosen[rhs], self.ranks[rhs], given
        kernel.solve(self.Q, m, n, k, *system, self.tol, c, error, figures, *scratch)
        self.c[rhs], self.error[rhs], self.r[rhs] = c, error, b - weights * (c @ self.Q)
        self.measure[rhs] = figures[:, 0]
        self.iterations[rhs] += figures[:, 1]
