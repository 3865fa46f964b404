"""Whether the x of stage 1 is the answer already: because it is unique, or because it has the least norm.

A factor tells the rank. Without one, a random z is recovered from Az. What is missed of it lies in the null space, or
along directions too weak for the iteration to see, and its size estimates their number.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import Array, dot, norm, norms, reciprocal
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators.response import Response
from gerk_cli.solvers import optimality
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import Goal

Solve = Callable[[Problem, Driver, Goal, Iterate], Iterate]

_TOLERANCE = 1e-6
"""To which z is recovered. A miss counts from ten times this on."""
_PATIENCE = 10
"""A factor that settles a doubt about the rank may cost this many times the passes so far."""


def full(problem: Problem) -> bool:
    """Whether a factor has shown the columns to be independent."""
    return problem.preconditioning.M.rank == problem.size[1] and not fills_gaps(problem.settings.f, problem.D)


def fills_gaps(spec: ObjectiveSpec, D: Array) -> bool:
    """Whether A has zero columns whose entries f ties to the others, as in matrix completion."""
    return (spec.name == "nuclear" or spec.total is not None) and not D.all()


def test_wanted(problem: Problem) -> bool:
    """A sparse pass costs twice as much with the test, so it is left out where x has the least norm anyway."""
    M, (m, n), settings = problem.preconditioning.M, problem.size, problem.settings
    if (
        M.rank is not None
        or (m < n and not settings.noise_auto)
        or not settings.tests_rank
        or (settings.relaxed and not settings.noise_auto)
    ):
        return False
    return (
        not M.least_norm
        or problem.start is not None
        or (not problem.A.sparse and settings.stop == "optimality")
    )


def tested(problem: Problem, driver: Driver, goal: Goal, start: Iterate, solve: Solve) -> Iterate:
    """Solves the problem with Az as one more right-hand side, and adds the parameter "nullity"."""
    A, D, k, P = problem.A, problem.D, problem.k, problem.preconditioning
    z = (np.random.default_rng(problem.settings.seed).standard_normal((1, A.n)) * reciprocal(D)).astype(
        problem.b.dtype
    )
    image = driver.once("image", lambda: dict(zip(("b", "back"), A.apply(z, Response()), strict=True)))
    both = problem.replace(b=np.r_[problem.b, image["b"]])
    begun = Iterate(np.r_[start.x, 0 * z])
    if start.gradient is not None:
        begun = begun.replace(fit=np.zeros_like(both.b), gradient=np.r_[start.gradient, -image["back"]])
    goal = dataclasses.replace(goal, tol=np.r_[np.full(k, goal.tol), _TOLERANCE])
    while True:
        it = solve(both, driver, goal, begun)
        missed = D * (z - it.x[k:])
        nullity = max(dot(D * z, missed), 0.5) if norm(missed) > 10 * _TOLERANCE * norm(D * z) else 0.0
        doubt = nullity and P.rank is None and P.break_even <= _PATIENCE * A.counter.count
        if not (doubt and P.improve()):
            return it.take(slice(k)).having(nullity=np.full(k, nullity))


def settled(problem: Problem, driver: Driver, fitted: Iterate, known: Record | None = None) -> Iterate:
    """Adds the parameter "settled". `known` are the parameters of an earlier fit of the same problem."""
    from gerk_cli.solvers.stages import least_squares

    settings, P, k = problem.settings, problem.preconditioning, problem.k
    unique = fitted.parameters.get("unique", np.zeros(k, bool))
    # Within bounds the columns that are not pinned decide, and not all of A.
    undecided = not unique.all() and not (settings.f.constrained and "unique" in fitted.parameters)
    if known and "nullity" in known:
        fitted = fitted.having(nullity=known["nullity"])
    elif "nullity" not in fitted.parameters and (settings.noise_auto or undecided) and test_wanted(problem):
        zero = problem.replace(b=0 * problem.b[:1], start=None)
        with driver.journal.within("rank"), driver.report.viewing(np.array([-1])):
            alone = tested(
                zero, driver, Goal(_TOLERANCE, scale=zero.D), Iterate(zero.zeros()), least_squares.solve
            )
        fitted = fitted.having(nullity=np.full(k, alone.parameters["nullity"][0]))
    if undecided and not fills_gaps(settings.f, problem.D):
        unique = unique | (
            full(problem) if P.M.rank is not None else fitted.parameters.get("nullity", 1) == 0
        )
    fitted = fitted.having(unique=unique, misfit=fitted.residual)
    if settings.relaxed:
        return fitted.having(settled=np.zeros(k, bool))
    fitted, simplest = _least_norm(problem, fitted, unique)
    return fitted.having(settled=unique | simplest | _explains_nothing(problem, fitted))


def _least_norm(problem: Problem, fitted: Iterate, unique: Array) -> tuple[Iterate, Array | bool]:
    """For `--f l2`, x is the answer if it lies in range(Aᴴ). With a factor, a projection brings it there."""
    settings, M = problem.settings, problem.preconditioning.M if not unique.all() else None
    if M is None or settings.f.name != "l2" or settings.f.constrained:
        return fitted, False
    if M.rank is None:
        return fitted, M.least_norm and problem.start is None and "strayed" not in fitted.parameters
    if M.augmented and settings.g == "l2" and M.least_norm:
        return fitted, True
    x = M.project(fitted.x)
    if np.all(optimality.distance(x - fitted.x, x, None) <= settings.tol / 10):
        return fitted, True
    # The rounding errors of the projection may show in Ax, so the fit is corrected once within range(Aᴴ).
    x = x + M.project(M(problem.A.gradient(x, fitted.fit)[1]))
    fit = problem.A.forward(x)
    gap = optimality.feasibility(problem.A.norms(fit - fitted.fit), x, problem.D, problem.A.norms(fit))
    error = fitted.error * np.maximum(1, np.nan_to_num(norms(fitted.x) / norms(x)))
    residual = problem.A.norms(problem.b - fit)
    return fitted.replace(
        x=x, fit=fit, residual=residual, optimality=np.maximum(fitted.optimality, gap), error=error
    ), True


def _explains_nothing(problem: Problem, fitted: Iterate) -> Array:
    """Where ŷ is rounding error, which stage 2 must not chase."""
    if problem.settings.f.constrained or problem.settings.g != "l2":
        return np.count_nonzero(fitted.x, axis=1) == 0
    return problem.A.norms(fitted.fit) <= optimality.floor(1) * problem.b_norms
