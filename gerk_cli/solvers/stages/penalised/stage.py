"""`--alpha`: minimise G(b − Ax) + αR(x) within the constraints, in place of the two stages."""

import contextlib
import dataclasses
import functools
import math

import numpy as np

from gerk_cli.arrays import Array, ratio
from gerk_cli.operators.response import joined
from gerk_cli.solvers import parameters, pipeline, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Method
from gerk_cli.solvers.methods.proximal_gradient import proximal_gradient
from gerk_cli.solvers.methods.working_set import working_set
from gerk_cli.solvers.penalised import setup
from gerk_cli.solvers.penalised.columns import Columns
from gerk_cli.solvers.penalised.subproblem import Subproblem
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import refit
from gerk_cli.solvers.stages.changes import centring
from gerk_cli.solvers.stages.penalised import cross_validation, quadratic

_SETTLED, _MOST_UPDATES = 1e-2, 40
"""An automatic ε stays once it would change by less than this share, or has changed so many times."""
_MOST_GROWTH = 3.0
_TALL = 4
"""With so many rows to a column, no x can fit an outlier without spoiling the other rows."""


def solve(problem: Problem, driver: Driver) -> Iterate:
    settings = problem.settings
    if settings.alpha == 0:
        # As α falls to 0, x tends to the simplest among the best fits.
        unpenalised = problem.replace(settings=dataclasses.replace(settings, alpha=None))
        return pipeline.two_stages(unpenalised, driver).having(alpha=np.zeros(problem.k))
    if plan.plain(settings) and settings.f.name == "l2" and settings.folds is None:
        return quadratic.solve(problem, driver)
    if settings.alpha_auto:
        start = cross_validation.choose(problem, driver)
    else:
        start = Iterate(problem.start).having(alpha=np.full(problem.k, settings.alpha))  # type: ignore[arg-type]
    result = driver.once("penalised", lambda: _solve(problem, driver, start))
    if not settings.refit:
        return result
    if setup.chooses_eps(problem):
        # Without the bias of the penalty the residuals are smaller, so the refit chooses its own ε.
        result = result.replace(
            parameters={name: v for name, v in result.parameters.items() if name != "eps"}
        )
    return refit.solve(problem, driver, result, pipeline.fit_stage)


def _solve(problem: Problem, driver: Driver, start: Iterate) -> Iterate:
    """From the parameter "alpha" of `start`, and from its x, "eps" and "offset" where it has them."""
    settings, given = problem.settings, start.parameters
    with_offset = settings.constant is not None and settings.g != "l2"
    solved = centring.with_offset(problem) if with_offset else problem
    subs, alpha = setup.subproblems(problem, solved, driver), given["alpha"]
    if start.x is None:
        it = setup.simplest(solved, subs, driver)
    else:
        it = Iterate(np.c_[start.x, given.get("offset", np.zeros(problem.k))] if with_offset else start.x)
    with driver.report.viewing(to_x=lambda x: x[:, : problem.A.n]):
        if setup.chooses_eps(problem) and "eps" not in given:
            it = _with_own_eps(solved, driver, subs, alpha, it)
        else:
            eps = given.get("eps", np.array([sub.misfit.eps for sub in subs]))
            it = _minimised(solved, driver, subs, alpha, it.having(eps=eps), not settings.refit)
    chosen = {name: given[name] for name in ("alpha", "validation_error") if name in given}
    it = it.replace(parameters=_figures(solved, subs, it) | chosen, gradient=None, exhausted=None)
    return centring.without_offset(problem, it) if with_offset else it


def _with_own_eps(
    problem: Problem, driver: Driver, subs: list[Subproblem], alpha: Array, start: Iterate
) -> Iterate:
    """The ε that suits the residuals which it leaves, by a fixed-point iteration within a bracket."""

    def step(it: Iterate) -> Iterate:
        eps, low, high, updates = (it.parameters[name] for name in ("eps", "low", "high", "updates"))
        it = _minimised(problem, driver, subs, alpha, it.restarted(), False)
        wanted = np.array([setup.eps_for(problem, *each) for each in zip(subs, it.fit, it.x, strict=True)])
        low, high = np.where(wanted > eps, eps, low), np.where(wanted > eps, high, eps)
        done = (
            (np.abs(wanted / eps - 1) <= _SETTLED)
            | (high <= (1 + _SETTLED) * low)
            | (updates >= _MOST_UPDATES)
        )
        wanted = np.minimum(wanted, _MOST_GROWTH * eps)
        wanted = np.where((low < wanted) & (wanted < high), wanted, np.sqrt(low * high))
        return it.having(eps=np.where(done, eps, wanted), low=low, high=high, done=done, updates=updates + 1)

    zeros, gradients = np.zeros(problem.k), setup.simplest(problem, subs, driver).gradient
    eps = np.array([_first_eps(problem, *each) for each in zip(subs, gradients, alpha, strict=True)])
    first = start.having(eps=eps, low=zeros, high=zeros + np.inf, done=zeros > 0, updates=zeros)
    return driver.repeat("eps", first, step, lambda it: it.parameters["done"].all())


def _first_eps(problem: Problem, sub: Subproblem, gradient: Array, alpha: float) -> float:
    """That of b. But a sparse x can fit outliers of any size once ε is large beside α, so for it ε starts low."""
    if not sub.penalty.selects_columns or problem.A.m >= _TALL * problem.A.n:
        return sub.misfit.eps
    return sub.misfit.eps * min(ratio(alpha, sub.penalty.scores(gradient).max()), 1.0)


def _minimised(
    problem: Problem, driver: Driver, subs: list[Subproblem], alpha: Array, start: Iterate, final: bool
) -> Iterate:
    """On a working set while that is cheap, then by gradient steps, and on a large working set if those are slow."""
    A, settings, eps = problem.A, problem.settings, start.parameters["eps"]
    subs = [sub.at(*own) for sub, *own in zip(subs, alpha, eps, strict=True)]
    goal = dataclasses.replace(problem.goal(final), least_factor=0.0)

    def run(name: str, method: Method, it: Iterate, give_up: float = math.inf) -> Iterate:
        it = Iterate(it.x, fit=it.fit, gradient=it.gradient).having(alpha=alpha, curvature=np.ones(problem.k))
        return driver.converge(name, method, problem.b, it, goal, problem.b_norms, give_up=give_up)

    def ended(it: Iterate) -> bool:
        exhausted = False if it.exhausted is None else it.exhausted
        return bool(np.all(goal.met(it, problem.b_norms) | exhausted))

    with contextlib.closing(Columns(problem)) as columns:
        newton = functools.partial(working_set, A, columns, subs, settings.tol)
        gradient = functools.partial(proximal_gradient, A, subs)
        it = run("working set", functools.partial(newton, setup.widest(problem)), start)
        if ended(it):
            driver.report.used("Newton's method on a working set", "none", "few columns of A matter")
        else:
            columns.close()
            driver.report.used("proximal gradient steps", "diagonal", "too many columns of A matter")
            fits = columns.fits(np.ones(it.x.shape, bool))
            it = run("proximal gradient", gradient, it, setup.newton_in_passes(problem) if fits else math.inf)
            if fits and ("gave_up" in it.parameters or not ended(it)):
                driver.report.used("Newton's method on all columns", "none", "gradient steps were too slow")
                it = run("large working set", functools.partial(newton, math.inf), it)
    return it.having(eps=eps)


def _figures(problem: Problem, subs: list[Subproblem], it: Iterate) -> dict[str, Array]:
    A, spec, figures = problem.A, problem.settings.f, {}
    if spec.name == "huber":
        figures["f_eps"] = np.array([sub.penalty.spec.eps for sub in subs])
        figures["f_tau"] = np.array([sub.penalty.spec.tau for sub in subs])
    elif spec.lam is not None:
        figures["lam"] = np.full(problem.k, spec.lam)
    if problem.settings.g == "huber":
        misfits = [
            dataclasses.replace(sub.misfit, eps=eps)
            for sub, eps in zip(subs, it.parameters["eps"], strict=True)
        ]
        residuals = joined(problem.b - it.fit, A.paired)
        counts = [parameters.count_outliers(A.comm, *each) for each in zip(misfits, residuals, strict=True)]
        figures |= {"eps": it.parameters["eps"], "tau": np.array([misfit.tau for misfit in misfits])}
        figures["outliers"] = np.array(counts)
    return figures
