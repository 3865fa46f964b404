"""Makes a sparse or low-rank x exact: raises an automatic λ until x stops changing, and solves on the support.

From some finite λ on, the optimum is that of the norm alone, wherever that is unique and sharp (Friedlander and
Tseng 2007).
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from gerk_cli.arrays import Array, norm, norms, ratios, reciprocal
from gerk_cli.functions import OBJECTIVES, ObjectiveSpec, make_objective
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.wrappers import Restricted
from gerk_cli.preconditioners.diagonal import Identity
from gerk_cli.solvers import optimality, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.lsqr import lsqr
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.selection.constraint import Constraint
from gerk_cli.solvers.stopping import Goal

MinimiseDual = Callable[[Problem, Driver, Constraint, Iterate, float], Iterate]

GROWTH, MOST_RAISES = 10.0, 5
_EFFORT, _LEAST_EFFORT = 10, 1000
"""A raised λ may be expected to take this many times the iterations so far."""
_MARGIN = 1e-3
_ATTAINABLE = 1e-10
"""A tolerance below this may stall by rounding, which must not keep λ from rising."""
_UNSETTLED = (
    "x is the optimum for the λ given above, but a larger one might give a simpler x. Try a larger --lam."
)


def sharpened(
    problem: Problem, driver: Driver, system: Constraint, it: Iterate, minimise: MinimiseDual
) -> Iterate:
    settings = problem.settings
    if not OBJECTIVES[settings.f.name].selective or settings.relaxed or settings.stop != "optimality":
        return it
    if settings.f.lam is None:
        first = it.having(raises=np.where(_met(problem, it), 0, MOST_RAISES))
        step = functools.partial(_raised, problem, driver, system, minimise)
        it = driver.repeat(
            "continuation", first, step, lambda it: np.all(it.parameters["raises"] >= MOST_RAISES)
        )
    if settings.f.total is not None:
        return it
    it = driver.once("support", lambda: _on_support(problem, driver, system, it))
    return _despite_rounding(problem, driver, system, it)


def support(spec: ObjectiveSpec, x: Array, tol: float) -> Callable[[Array], Array]:
    """The projection onto the entries, groups or singular vectors of x that exceed its error."""
    objective = make_objective(dataclasses.replace(spec.unconstrained(), lam=tol * norm(x)))
    return objective.support(objective.primal(x))


def _met(problem: Problem, it: Iterate) -> Array:
    return Goal(_tolerance(problem)).met(it, problem.b_norms)


def _tolerance(problem: Problem) -> float:
    return max(problem.settings.tol, _ATTAINABLE)


def _raised(
    problem: Problem, driver: Driver, system: Constraint, minimise: MinimiseDual, it: Iterate
) -> Iterate:
    """v is λ times a subgradient plus x, so the scaled v is a good start. The last λ that changed x is kept."""
    rhs = np.flatnonzero(it.parameters["raises"] < MOST_RAISES)
    old, part = it.take(rhs), problem.take(rhs)
    start = old.restarted().having(**{name: GROWTH * old.parameters[name] for name in ("lam", "y", "v")})
    effort = driver.once(
        "effort", lambda: {"most": max(_EFFORT * driver.report.iterations(rhs), _LEAST_EFFORT)}
    )
    with driver.report.viewing(rhs, tentative=True):
        new = minimise(part, driver, system._replace(target=system.target[rhs]), start, effort["most"])
        solved = _met(part, new) & ("gave_up" not in new.parameters)
        driver.report.note(_UNSETTLED, ~solved)
    changed = solved & (optimality.distance(new.x - old.x, old.x, None) > _tolerance(problem))
    raises = it.parameters["raises"].copy()
    raises[rhs] = np.where(changed, raises[rhs] + 1, MOST_RAISES)
    return (it.put(rhs[changed], new.take(changed)) if changed.any() else it).having(raises=raises)


def _despite_rounding(problem: Problem, driver: Driver, system: Constraint, it: Iterate) -> Iterate:
    """An ill-conditioned A amplifies the rounding of b, until no sparse x meets the constraint on the row space.

    An x on the support then counts if it is a best fit for data within that rounding, by the backward error of LSQR.
    """
    A, short = problem.A, np.flatnonzero(~_met(problem, it))
    if not len(short) or system.A is A or not plan.plain(problem.settings):
        return it

    def solve() -> Iterate:
        part, old, floor = problem.take(short), it.take(short), optimality.floor(A.n)
        doubt = GROWTH * old.optimality
        with driver.report.viewing(short):
            x, _ = _solved_on_support(part, driver, A, part.b, old.x, doubt, floor)
        fit, gradient = A.gradient(x, part.b)
        backward = ratios(norms(gradient * reciprocal(problem.D)), A.norms(part.b - fit))
        good = (backward <= GROWTH * floor) & (optimality.distance(x - old.x, x, None) <= GROWTH * doubt)
        return it.put(short[good], old.replace(x=x, optimality=backward, error=backward).take(good))

    return driver.once("support in A", solve)


def _on_support(problem: Problem, driver: Driver, system: Constraint, it: Iterate) -> Iterate:
    """Drops what lies within the error of x, and corrects the rest. It keeps x where that does not meet the rule."""
    spec, tol, A = problem.settings.f, _tolerance(problem), system.A
    if A is problem.A and all(
        np.count_nonzero(support(spec, x, tol)(x)) == np.count_nonzero(x) for x in it.x
    ):
        return it
    x, fit = _solved_on_support(
        problem, driver, A, system.target, it.x, np.full(problem.k, tol), _MARGIN * tol
    )
    gap, sizes = A.norms(system.target - fit), A.norms(system.target)
    measure = optimality.feasibility(gap, x, A.survey().column_norms, sizes)
    good = (measure <= tol) & (optimality.distance(x - it.x, x, None) <= GROWTH * tol)
    if spec.constrained:
        good &= ((spec.lower <= x) & (x <= spec.upper)).all(axis=1)
    return it.put(np.flatnonzero(good), it.replace(x=x, fit=fit, optimality=measure).take(good))


def _solved_on_support(
    problem: Problem, driver: Driver, A: Operator, target: Array, x: Array, errors: Array, tol: float
) -> tuple[Array, Array]:
    """The least squares solution on the part of x that exceeds its error and is not at a bound, and its fit."""
    spec = problem.settings.f
    supports = [support(spec, *each) for each in zip(x, errors, strict=True)]
    x = np.array([project(row) for project, row in zip(supports, x, strict=True)])
    free = (spec.lower < x) & (x < spec.upper) if spec.constrained else np.ones(x.shape, bool)
    projections = [functools.partial(_within, *each) for each in zip(supports, free, strict=True)]
    fixed = A.forward(x * ~free) if spec.constrained else 0.0

    def method(b: Array, start: Iterate) -> Iterator[Iterate]:
        return lsqr(Restricted(A, [projections[rhs] for rhs in start.rhs]), Identity(), b, start)

    with driver.report.viewing(tentative=True, has_residual=False):
        new = driver.converge(
            "LSQR", method, target - fixed, Iterate(x * free), Goal(tol, "measure"), A.norms(target)
        )
    return Restricted(A, projections).synthesise(new.x) + x * ~free, new.fit + fixed


def _within(project: Callable[[Array], Array], free: Array, v: Array) -> Array:
    return project(v * free) * free
