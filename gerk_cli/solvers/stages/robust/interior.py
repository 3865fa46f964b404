"""Robust fits by the interior-point method.

An automatic ε comes from the residual of least absolute deviations, without the zeros that such a fit leaves (Hill and
Holland 1977). Huber's misfit with that ε withstands whatever they withstand. Where they barely do, ε is lowered.
"""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array, norms
from gerk_cli.functions import Misfit
from gerk_cli.functions.summed import projected
from gerk_cli.solvers import optimality, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.hessians import Hessians, Whitened
from gerk_cli.solvers.iterate import Iterate, Method, Record
from gerk_cli.solvers.methods.interior_point.barrier import Barrier
from gerk_cli.solvers.methods.interior_point.deviations import PATIENCE, REACH, first_mu, interior_point
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.robust import scales
from gerk_cli.solvers.stages.robust.factoring import Factors
from gerk_cli.solvers.stopping import Goal

NAME = "interior point"
_MARGIN = 0.01
"""The method goes this far below the tolerance, which takes one more step, so that x may yet move onto its bounds."""
_SCALE_TOLERANCE = 1e-8
"""With it, the residuals of exact data are as small as the least automatic ε."""
_DEGENERATE = 1e-7
"""An entry whose multiplier vanishes too nears its bound like √μ, and gets no closer than this share of b."""
_CLEAR = 1e3
"""A bound holds in every best fit when its multiplier is this many times its slack, and in none the other way."""


def fit(problem: Problem, driver: Driver, goal: Goal, factors: Factors) -> Iterate:
    """In groups of as many right-hand sides as suit the memory."""
    P = problem.preconditioning
    # A factor of A itself tells the rank, and spares stage 2 its iterations.
    while not problem.settings.f.constrained and P.M.rank is None:
        cheap = P.break_even * plan.iteration_flop(problem.A) <= factors.flop(1) / 2
        if not cheap or not P.improve():
            break
    with factors.opened(driver) as (hessians, group):
        driver.report.used(NAME, hessians.name, "it needs few steps whatever ε is")

        def step(it: Iterate) -> Iterate:
            rhs = np.flatnonzero(it.parameters["waiting"])[:group]
            with driver.report.viewing(rhs):
                part = _fit_group(problem.take(rhs), driver, goal, hessians)
            return it.put(rhs, part.having(waiting=np.zeros(len(rhs), bool)))

        first = Iterate(problem.zeros()).having(waiting=np.ones(problem.k, bool))
        it = driver.repeat("interior", first, step, lambda it: not it.parameters["waiting"].any())
    return it.replace(parameters={name: v for name, v in it.parameters.items() if name != "waiting"})


def _fit_group(problem: Problem, driver: Driver, goal: Goal, hessians: Hessians) -> Iterate:
    settings, region = problem.settings, Feasible(problem.settings.f, problem.D)
    start = Iterate(problem.zeros() if problem.start is None else problem.start)
    if settings.f.constrained:
        start = Iterate(region.nearest(start.x))
    if settings.g == "l1":
        return _solved(problem, driver, goal, hessians, start)
    given = {"eps": np.full(problem.k, settings.eps), "tau": scales.taus(problem)}
    if settings.eps is not None:
        return _solved(problem, driver, goal, hessians, start.having(**given))
    close = Goal(min(goal.tol, _SCALE_TOLERANCE), "measure")
    first = driver.once("scale", lambda: _solved(problem, driver, close, hessians, start))
    given["eps"], goal = scales.automatic_eps(problem, first), dataclasses.replace(goal, final=False)
    it = driver.once(
        "huber", lambda: _solved(problem, driver, goal, hessians, Iterate(first.x).having(**given))
    )
    smaller, far = scales.restrained(problem, it.fit - first.fit, given)
    if not len(rhs := np.flatnonzero(far)):
        return it
    with driver.report.viewing(rhs):
        again = Iterate(first.x).having(**smaller).take(rhs)
        return it.put(rhs, _solved(problem.take(rhs), driver, goal, hessians, again))


def _solved(problem: Problem, driver: Driver, goal: Goal, hessians: Hessians, start: Iterate) -> Iterate:
    """If the fit does follow a huge entry of b, a second run starts from a μ of that size."""
    A, spec = hessians.A, problem.settings.f
    barrier = Barrier(spec, problem.D)
    method: Method = functools.partial(interior_point, hessians, barrier)
    aim = dataclasses.replace(goal, patience=PATIENCE)
    if goal.stop in ("optimality", "measure"):
        aim = dataclasses.replace(aim, tol=_margin(problem, hessians) * goal.tol)
    if goal.stop == "measure" and problem.settings.relaxed:
        # Stage 2 will need ŷ, which may converge only like the root of the duality gap.
        method, aim = functools.partial(_judged_by_fit, method), dataclasses.replace(aim, stop="optimality")
    typical = scales.typical_sizes(problem)

    def run(name: str, rhs: Array, reach: float) -> Iterate:
        part, begun = problem.take(rhs), start.take(rhs).having(typical=typical[rhs])
        mu = driver.once(f"{name} start", lambda: {"mu": _first_mu(part, hessians, begun, reach)})
        with driver.report.viewing(rhs, barrier.region.nearest if spec.constrained else None):
            it = driver.converge(name, method, part.b, begun.having(**mu), aim, part.b_norms)
        return it.having(**mu)

    it = run(NAME, np.arange(problem.k), REACH)
    huge = np.max(A.comm.gather(np.abs(problem.b).max(axis=1, initial=0.0)), axis=0) > REACH * typical
    if len(rhs := np.flatnonzero(huge & ~(it.optimality <= problem.settings.tol))):
        it = it.put(rhs, run(f"{NAME} from afar", rhs, np.inf))
    return _finished(problem, hessians, goal, it)


def _judged_by_fit(method: Method, b: Array, start: Iterate) -> Iterator[Iterate]:
    return (it.replace(error=it.parameters["fit_error"]) for it in method(b, start))


def _margin(problem: Problem, hessians: Hessians) -> float:
    if problem.settings.f.constrained:
        return _MARGIN
    if isinstance(hessians, Whitened) or problem.preconditioning.rank == problem.size[1]:
        return 1.0
    # x may be larger than the one of least norm by the spread of the columns, and its error stays when it shrinks.
    return max(problem.D[problem.D > 0].min() / problem.D.max(), _MARGIN**2)


def _first_mu(problem: Problem, hessians: Hessians, start: Iterate, reach: float) -> Array:
    A, typical = hessians.A, start.parameters["typical"]
    r = problem.b - A.forward(start.x) if start.x.any() else problem.b
    mu = first_mu(A.comm, r, typical, reach)
    # A start that fits well says nothing of how far the multipliers of the bounds have to go.
    return np.maximum(mu, typical) if problem.settings.f.constrained else mu


def _finished(problem: Problem, hessians: Hessians, goal: Goal, it: Iterate) -> Iterate:
    """Moves x onto the bounds that hold, and measures Huber's gradient at it."""
    A, settings, given, D = hessians.A, problem.settings, it.parameters, problem.D
    kept: Record = {name: given[name] for name in ("eps", "tau", "change") if name in given}
    x, error, measure, fit = it.x, it.error, it.optimality, it.fit
    size, region = given["typical"] * A.m**0.5, Feasible(settings.f, D)
    if settings.f.constrained or problem.preconditioning.rank != problem.size[1]:
        # Rounding makes x drift in the null space of A, where stage 2 will choose it anyway.
        error = np.where(
            given["fit_error"] <= optimality.floor(1), np.minimum(error, given["fit_error"]), error
        )
    if settings.f.constrained:
        x = _on_bounds(region, x, given["pressure"], max(goal.tol, _DEGENERATE) * (size + norms(D * x)))
        error = np.where(x.any(axis=1), error + optimality.distance(x - it.x, x, D), 0)
        pressing = (np.abs(given["pressure"]) > _CLEAR) & (given["multipliers"] > _CLEAR * _DEGENERATE)
        kept["pinned"] = pressing & ((x == region.lower) | (x == region.upper))
    if settings.g == "huber" and "eps" in given:
        misfit = Misfit(given["eps"][:, None], given["tau"][:, None], A.paired)
        fit, g = A.gradient(x, problem.b, psi=misfit.psi)
        data = A.norms(misfit.weights(problem.b - fit) * problem.b)
        own = (
            region.optimality(x, g, data)
            if settings.f.constrained
            else optimality.misfit_gradient(g, x, D, data)
        )
        measure = np.maximum(measure, own)
    elif settings.f.constrained:
        fit = A.forward(x)
    measure = np.maximum(measure, optimality.feasibility(A.norms(fit - it.fit), x, D, size))
    return Iterate(x, measure, error, A.norms(problem.b - fit), fit).having(
        strayed=np.ones(len(x), bool), **kept
    )


def _on_bounds(region: Feasible, x: Array, pressure: Array, near: Array) -> Array:
    """`near` is how far an entry may move, in the units of b."""
    bound = np.where(pressure > 0, region.lower, region.upper)
    held = (np.abs(pressure) > 1 / _CLEAR) & (region.column_norms * np.abs(x - bound) <= near[:, None])
    x = np.where(held, bound, x)
    if not region.summed:
        return region.nearest(x)
    lower, upper = np.where(held, bound, region.lower), np.where(held, bound, region.upper)
    moved = projected(x, dataclasses.replace(region.spec, lower=lower, upper=upper), region.D)[0]
    return np.where(held.all(axis=1, keepdims=True), region.nearest(x), moved)
