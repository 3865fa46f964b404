"""Makes a sparse or low-rank x exact: raises an automatic λ until x stops changing, and solves on the support.

From some finite λ on, the optimum is that of the norm alone, wherever that is unique and sharp (Friedlander and
Tseng 2007).
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from gerk_cli.arrays import Array, norm
from gerk_cli.functions import OBJECTIVES, ObjectiveSpec, make_objective
from gerk_cli.operators.wrappers import Restricted
from gerk_cli.preconditioners.diagonal import Identity
from gerk_cli.solvers import optimality
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.lsqr import lsqr
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.constraint import Constraint
from gerk_cli.solvers.stopping import Goal

MinimiseDual = Callable[[Problem, Driver, Constraint, Iterate, float], Iterate]

GROWTH, MOST_RAISES = 10.0, 5
_EFFORT, _LEAST_EFFORT = 10, 1000
"""A raised λ may be expected to take this many times the iterations so far."""
_MARGIN = 1e-3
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
    return (
        it
        if settings.f.total is not None
        else driver.once("support", lambda: _on_support(problem, driver, system, it))
    )


def support(spec: ObjectiveSpec, x: Array, tol: float) -> Callable[[Array], Array]:
    """The projection onto the entries, groups or singular vectors of x that exceed its error."""
    objective = make_objective(dataclasses.replace(spec.unconstrained(), lam=tol * norm(x)))
    return objective.support(objective.primal(x))


def _met(problem: Problem, it: Iterate) -> Array:
    return Goal(problem.settings.tol).met(it, problem.b_norms)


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
    changed = solved & (optimality.distance(new.x - old.x, old.x, None) > problem.settings.tol)
    raises = it.parameters["raises"].copy()
    raises[rhs] = np.where(changed, raises[rhs] + 1, MOST_RAISES)
    return (it.put(rhs[changed], new.take(changed)) if changed.any() else it).having(raises=raises)


def _on_support(problem: Problem, driver: Driver, system: Constraint, it: Iterate) -> Iterate:
    """Drops what lies within the error of x, and corrects the rest. It keeps x where that does not meet the rule."""
    spec, tol, A = problem.settings.f, problem.settings.tol, system.A
    supports = [support(spec, x, tol) for x in it.x]
    x = np.array([project(x) for project, x in zip(supports, it.x, strict=True)])
    if A is problem.A and np.count_nonzero(x) == np.count_nonzero(it.x):
        return it
    free = (spec.lower < x) & (x < spec.upper) if spec.constrained else np.ones(x.shape, bool)
    projections = [functools.partial(_within, *each) for each in zip(supports, free, strict=True)]
    fixed = A.forward(x * ~free) if spec.constrained else 0.0

    def method(b: Array, start: Iterate) -> Iterator[Iterate]:
        return lsqr(Restricted(A, [projections[rhs] for rhs in start.rhs]), Identity(), b, start)

    sizes, goal = A.norms(system.target), Goal(_MARGIN * tol, "measure")
    with driver.report.viewing(tentative=True, has_residual=False):
        new = driver.converge("LSQR", method, system.target - fixed, Iterate(x * free), goal, sizes)
    x, fit = (
        np.array([project(row) for project, row in zip(projections, new.x, strict=True)]) + x * ~free,
        new.fit + fixed,
    )
    measure = optimality.feasibility(A.norms(system.target - fit), x, A.survey().column_norms, sizes)
    good = (measure <= tol) & (optimality.distance(x - it.x, x, None) <= GROWTH * tol)
    if spec.constrained:
        good &= ((spec.lower <= x) & (x <= spec.upper)).all(axis=1)
    return it.put(np.flatnonzero(good), it.replace(x=x, fit=fit, optimality=measure).take(good))


def _within(project: Callable[[Array], Array], free: Array, v: Array) -> Array:
    return project(v * free) * free
