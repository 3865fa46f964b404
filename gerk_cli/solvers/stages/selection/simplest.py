"""Stage 2: the least f(x) among the x that give ŷ, or that come as close to it as `--noise` or `--damp` asks."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from gerk_cli.arrays import Array, multiply, norms, ratios
from gerk_cli.functions import OBJECTIVES, Objective, make_objective
from gerk_cli.operators.dense import Dense
from gerk_cli.preconditioners.dense_factor import DenseFactor
from gerk_cli.solvers import optimality, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods import dual_newton
from gerk_cli.solvers.methods.dual import Dual
from gerk_cli.solvers.methods.dual_cg import dual_cg
from gerk_cli.solvers.parameters import settle_objective
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.selection import exactness, noise
from gerk_cli.solvers.stages.selection.constraint import Constraint, constraint
from gerk_cli.solvers.stopping import Goal

SUMMARY_KEYS = {"lam": "lam", "eps": "f_eps", "tau": "f_tau"}
"""For the parameters of f."""
_MARGIN = 0.1
"""The dual is solved this far below the tolerance, so that entries of x at its size stand out from errors."""
_NEWTON_STEPS = 30
"""About as many as it takes."""
_LEAST_CG_STEPS = 300
_POLISHING_PATIENCE = 5


def with_parameters(problem: Problem, fitted: Iterate) -> Iterate:
    """Adds the parameters of f and δ, chosen from ŷ where the user left them open."""
    spec, k, M = problem.settings.f, problem.k, problem.preconditioning
    kind, specs = OBJECTIVES[spec.name], [spec]
    if not kind.is_settled(spec):
        if M.rank is not None and isinstance(M.M, DenseFactor) and not M.M.approximate:
            R = M.M.R.upper
            back = M.M.expand(multiply(multiply(M.M.reduce(fitted.x), R.T), R.conj()))
        else:
            back = problem.A.adjoint(fitted.fit)
        specs = [
            settle_objective(spec, *each) for each in zip(problem.A.norms(fitted.fit), back, strict=True)
        ]
    chosen = {
        SUMMARY_KEYS[name]: np.resize([getattr(own, name) for own in specs], k) for name in kind.parameters
    }
    if problem.settings.noise or problem.settings.noise_auto:
        chosen["noise"] = noise.radius(problem, fitted)
    return fitted.having(**chosen)


def objectives(problem: Problem, it: Iterate) -> list[Objective]:
    """f for each right-hand side. Entries that are "pinned" to a bound in every best fit stay where they are."""
    spec, made = problem.settings.f, []
    for rhs in range(len(it.x)):
        given = {
            name: float(it.parameters[SUMMARY_KEYS[name]][rhs]) for name in OBJECTIVES[spec.name].parameters
        }
        own = dataclasses.replace(spec, **given)  # type: ignore[arg-type]
        if "pinned" in it.parameters and not problem.settings.relaxed:
            pinned, x = it.parameters["pinned"][rhs], it.x[rhs]
            own = dataclasses.replace(
                own, lower=np.where(pinned, x, spec.lower), upper=np.where(pinned, x, spec.upper)
            )
        made.append(make_objective(own))
    return made


def solve(problem: Problem, driver: Driver, fitted: Iterate) -> Iterate:
    """Starts again with a factor if the rate of progress on A itself shows that one pays."""
    if problem.settings.relaxed and problem.preconditioning.M.approximate:
        problem.preconditioning.factor()
    while True:
        with (
            driver.journal.within(problem.preconditioning.M.name),
            constraint(problem, driver, fitted) as system,
        ):
            start = fitted.restarted().having(y=np.zeros_like(system.target), v=np.zeros_like(fitted.x))
            may_improve = system.A is problem.A and problem.preconditioning.rank is None
            it = minimise_dual(
                problem,
                driver,
                system,
                start,
                problem.preconditioning.break_even if may_improve else math.inf,
            )
            if "gave_up" not in it.parameters:
                it = exactness.sharpened(problem, driver, system, it, minimise_dual)
                return _verified(problem, driver, system, fitted, it)
        problem.preconditioning.improve()


def minimise_dual(
    problem: Problem, driver: Driver, system: Constraint, start: Iterate, give_up: float
) -> Iterate:
    """Conjugate gradients, and Newton steps where these are cheaper than the iterations that remain."""
    settings, A, own = problem.settings, system.A, objectives(problem, start)
    dual = Dual(A, system.P, own, start.parameters.get("noise", np.zeros(len(own))), settings.damp)
    sizes, goal = A.norms(system.target), _goal(problem, system, start)

    def run(
        name: str, method: Callable[[Dual, Array, Iterate], Iterator[Iterate]], start: Iterate, give_up: float
    ) -> Iterate:
        driver.report.used(name, system.name, problem.preconditioning.why)
        with driver.report.viewing(objective=lambda rhs, x: own[rhs].value(x), has_residual=False):
            steps = functools.partial(method, dual)
            return driver.converge(name, steps, system.target, start, goal, sizes, give_up=give_up)

    rows, n = (size * (1 + np.iscomplexobj(start.x)) for size in (A.m, A.n))
    nbytes = dual_newton.step_bytes(rows, n)
    newton = type(A) is Dense and nbytes <= -problem.A.comm.largest(-A.workspace.spare)
    worth = max(_NEWTON_STEPS * dual_newton.step_flop(rows, n) / plan.iteration_flop(A), _LEAST_CG_STEPS)
    it = run("dual conjugate gradients", dual_cg, start, worth if newton else give_up)
    if newton and ("gave_up" in it.parameters or not goal.met(it, sizes).all()):
        with A.workspace.borrow("a Newton step", nbytes):
            it = run("semismooth Newton", dual_newton.dual_newton, _dual_start(it), math.inf)
    cheap = len(own) * _NEWTON_STEPS * dual_newton.step_flop(rows, n) <= plan.CHEAP_FLOP
    has_support = OBJECTIVES[settings.f.name].selective or settings.f.constrained
    if newton and cheap and has_support and goal.stop == "optimality" and goal.met(it, sizes).all():
        with A.workspace.borrow("a Newton step", nbytes):
            it = _polished(driver, dual, system.target, it, goal.tol)
    return it.replace(parameters=start.parameters | it.parameters)


def _dual_start(it: Iterate) -> Iterate:
    return Iterate(it.x, parameters={name: it.parameters[name] for name in ("y", "v")})


def _polished(driver: Driver, dual: Dual, target: Array, it: Iterate, tol: float) -> Iterate:
    """Newton steps down to rounding. Nearly dependent columns in the support can hide an error from the iterates."""
    goal = Goal(optimality.floor(dual.A.n), "measure", patience=_POLISHING_PATIENCE)
    method = functools.partial(dual_newton.dual_newton, dual, near=True)
    with driver.report.viewing(tentative=True, has_residual=False):
        new = driver.converge("polishing", method, target, _dual_start(it), goal, dual.A.norms(target))
    # Each step lowers the dual, so the last is the best, though its optimality need not be.
    better = new.optimality <= tol
    return it.put(np.flatnonzero(better), new.replace(error=it.error).take(better))


def _goal(problem: Problem, system: Constraint, start: Iterate) -> Goal:
    """On A itself, ‖b − Ax‖ is at most the residual of stage 1 plus that of stage 2."""
    settings = problem.settings
    if settings.stop == "residual" and system.A is problem.A and not settings.relaxed:
        room = ratios(
            settings.tol * problem.b_norms - start.parameters["misfit"], problem.A.norms(system.target)
        )
        if np.all(room > 0):
            return Goal(room, "residual")
    stop = "optimality" if settings.stop == "residual" else settings.stop
    if system.A is not problem.A:
        return Goal(_MARGIN * settings.tol, stop)
    return Goal(_MARGIN * settings.tol, stop, problem.D, least_factor=problem.row_spread)


def _verified(problem: Problem, driver: Driver, system: Constraint, fitted: Iterate, it: Iterate) -> Iterate:
    """The figures of x against A, with the optimality and the error that it inherits from stage 1."""
    A, settings = problem.A, problem.settings
    fit = it.fit if system.A is A else A.forward(it.x)
    # Under --noise or --damp, Ax is as far from ŷ as the dual says it should be.
    allowed = system.A.norms(system.target - it.fit) if settings.relaxed else 0.0
    gap = optimality.feasibility(
        np.abs(A.norms(fit - fitted.fit) - allowed), it.x, problem.D, A.norms(fitted.fit)
    )
    if settings.relaxed:
        gap = np.minimum(gap, ratios(gap * A.norms(fitted.fit), norms(problem.D * fitted.x)))
    inherited = (
        0.0
        if settings.relaxed
        else fitted.error * np.nan_to_num(ratios(norms(fitted.x), norms(it.x)), posinf=0)
    )
    kept = {name: value for name, value in it.parameters.items() if name not in ("y", "v")}
    result = Iterate(
        it.x, np.maximum(gap, it.optimality), np.maximum(it.error, inherited), A.norms(problem.b - fit), fit
    )
    driver.report.show(np.arange(problem.k), result, ratios(result.residual, problem.b_norms))
    return result.replace(optimality=np.maximum(result.optimality, fitted.optimality), parameters=kept)


def complexity(problem: Problem, it: Iterate) -> Array:
    return np.array([own.complexity(x) for own, x in zip(objectives(problem, it), it.x, strict=True)])
