"""Robust fits by conjugate gradients, while ε follows the scale σ of the residual down from the size of b.

    automatic ε     ends where it equals 1.345σ, or at a floor; for a very tall A it comes from a sample
    given ε         is approached the same way, which is much faster than starting there
    --g l1          is Huber's misfit with an ε of σ times the tolerance

Many outliers on one side can carry the fit so far that σ, and ε with it, settles at their own size. So a few steps with
a much smaller ε follow, towards least absolute deviations. If σ then collapses, ε is taken from there.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, dots, norms
from gerk_cli.solvers import optimality, parameters, plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate, Method
from gerk_cli.solvers.methods.nonlinear_cg import nonlinear_cg
from gerk_cli.solvers.methods.projected_cg import projected_cg
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import least_squares, robust_sample, robust_scale
from gerk_cli.solvers.stopping import Goal

_SETTLED, _URGENT, _MOST_UPDATES = 1e-3, 0.2, 300
"""ε follows a relative change above the first once the gradient has fallen, and one above the second at once."""
_FALLEN, _SHRINK = 0.1, 0.2
"""Each time that the gradient has fallen to the first share, ε on its way to a given value falls to the second."""
_BALANCED = 1e-4
"""The share of ‖ψ‖ to which the pulls of the rows must cancel. With a small ε, any x has a small gradient."""
_TRIAL_EPS, _TRIAL_FALL, _TRIAL_ITERATIONS = 0.05, 0.3, 100
"""A trial has this share of the automatic ε, and ends when the gradient has fallen to the second, or at the third."""
_UNEXPLAINED = 1e-3
"""A trial also ends when A explains less than this share of the signs of the residual: x is at its optimum then."""
_FEWEST_ITERATIONS = 50
"""Before these, the cost of the interior-point method is not even asked for."""
_BLIND = 10
"""A descent that shows no rate is taken to need this many times the iterations that it has had."""


class _Ready(Goal):
    def met(self, it: Iterate, b_norms: Array, rhs: Any = slice(None)) -> Array:
        return super().met(it, b_norms, rhs) & (it.parameters["unready"] == 0)


def fit(problem: Problem, driver: Driver, goal: Goal, rival_flop: Callable[[], float]) -> Iterate:
    """It gives up when the iterations that remain would cost more than `rival_flop`."""
    settings = problem.settings
    typical = robust_scale.typical_sizes(problem)
    given = np.full(problem.k, settings.eps or np.nan)
    start = Iterate(problem.zeros() if problem.start is None else problem.start).having(
        eps=np.fmax(2 * typical, given),
        tau=robust_scale.taus(problem) * (settings.g == "huber"),
        given=given,
        floor=parameters.eps_floor(typical, settings.tol),
    )
    if problem.start_eps is not None:
        start = start.having(eps=np.where(problem.start_eps > 0, problem.start_eps, start.parameters["eps"]))
    automatic = settings.g == "huber" and settings.eps is None
    if automatic and driver.once("plan", lambda: {"sample": robust_sample.suits(problem)})["sample"]:
        drawn = driver.once("sample", lambda: robust_sample.fit(problem, driver))
        start = start.replace(x=drawn.x).having(eps=drawn.parameters["eps"], given=drawn.parameters["eps"])
    goal = dataclasses.replace(goal, final=False)
    it = driver.once("following", lambda: _followed(problem, driver, goal, start, rival_flop))
    if automatic and "gave_up" not in it.parameters:
        it = _guarded(problem, driver, goal, it, rival_flop)
    kept = {name: v for name, v in it.parameters.items() if name in ("eps", "tau", "change", "gave_up")}
    if settings.f.constrained and "gave_up" not in kept:
        kept["pinned"] = _pinned(problem, it)
    return it.replace(optimality=np.maximum(it.optimality, it.parameters["unbalanced"]), parameters=kept)


def _method(problem: Problem, driver: Driver) -> Method:
    if problem.settings.f.constrained:
        driver.report.used(
            "projected conjugate gradients", "diagonal", "a factor may cost more than it saves"
        )
        return functools.partial(projected_cg, problem.A, problem.settings.f)
    P = problem.preconditioning
    driver.report.used("nonlinear conjugate gradients", P.M.name, P.why)
    return functools.partial(nonlinear_cg, problem.A, P.M)


def _followed(
    problem: Problem, driver: Driver, goal: Goal, start: Iterate, rival_flop: Callable[[], float]
) -> Iterate:
    """With ever better preconditioners, as long as one of them is cheaper than the rival."""
    P, free = problem.preconditioning, not problem.settings.f.constrained
    goal, zero = _Ready(**vars(goal)), np.zeros(problem.k)
    start = start.having(updates=zero, since=zero, blind=zero)

    def rival() -> float:
        return rival_flop() / (plan.iteration_flop(problem.A) + (P.M.flop if free else 0))

    def run(give_up: float) -> Iterate:
        method = functools.partial(_following, problem, _method(problem, driver), rival)
        tag = P.M.name if free else ""
        return driver.converge("descent", method, problem.b, start, goal, problem.b_norms, tag, give_up)

    while True:
        better, other = P.break_even / problem.k**0.5 if free else np.inf, np.inf
        if free and P.M.rank is not None:
            # With one factor at hand, it is ψ that sets the pace, and another factor gains little.
            better = max(better, _FEWEST_ITERATIONS)
        it = run(min(better, _FEWEST_ITERATIONS))
        if better >= _FEWEST_ITERATIONS and not least_squares.met(problem, goal, it):
            it = run(min(better, other := rival()))
        if least_squares.met(problem, goal, it) or better >= other:
            return it
        P.improve()


def _following(
    problem: Problem, method: Method, rival: Callable[[], float], b: Array, it: Iterate
) -> Iterator[Iterate]:
    """The method's iterates, each with the ε for the next, and "unready" until that is its own and ψ is balanced."""
    while True:
        if it.optimality is not None:
            it = it.having(eps=it.parameters["next_eps"])
        it = next(method(b, it))
        r, given = it.recurrences["r"], it.parameters
        unbalanced = _unbalanced(problem, it)
        since = np.maximum(given["since"], it.optimality)
        fallen = (it.optimality <= _FALLEN * since) | (unbalanced == 0) | it.exhausted
        eps, settled = _next_eps(problem, given, robust_scale.sigmas(problem, r, it.x), fallen)
        changed = eps != given["eps"]
        # While ε is tiny, the optimality shows no rate from which to foresee the end.
        blind = given["blind"] + ((unbalanced > 0) & (it.optimality <= problem.settings.tol))
        lost = (
            blind > max(_FEWEST_ITERATIONS, rival() / _BLIND) if blind.max() > _FEWEST_ITERATIONS else False
        )
        it = it.replace(exhausted=(it.exhausted & ~changed) | lost).having(
            blind=blind,
            next_eps=eps,
            updates=given["updates"] + changed,
            since=np.where(changed, 0, since),
            unbalanced=unbalanced,
            unready=unbalanced + ~settled,
        )
        yield it


def _next_eps(problem: Problem, given: dict[str, Array], sigma: Array, fallen: Array) -> tuple[Array, Array]:
    """The next ε, and where the present one may be the last."""
    eps, floor, updates = given["eps"], given["floor"], given["updates"]
    automatic = np.maximum(parameters.HUBER_TUNING * sigma, floor)
    change = np.abs(automatic / eps - 1)
    settled = (change <= _SETTLED) | (updates >= _MOST_UPDATES)
    due = ~settled & (fallen | ((change > _URGENT) & (updates < _MOST_UPDATES / 2)))
    followed = np.where(due, automatic, eps)

    last = given["given"]
    if problem.settings.g == "l1":
        last = np.maximum(problem.settings.tol * sigma, floor)
        last = np.where(eps <= 2 * last, eps, last)
    lower = np.minimum(automatic, np.where(fallen, _SHRINK * eps, eps))
    approached = np.where((lower < (1 - _URGENT) * eps) | (eps < last), np.maximum(lower, last), eps)
    return np.where(np.isnan(last), followed, approached), np.where(np.isnan(last), settled, eps == last)


def _unbalanced(problem: Problem, it: Iterate) -> Array:
    """‖D⁻¹Aᴴψ‖ / ‖ψ‖, and 0 where that is small enough or rounding error."""
    g, eps = it.recurrences["g"], it.parameters["eps"]
    region = Feasible(problem.settings.f, problem.D)
    step = region.steepest(it.x, g)[0] if problem.settings.f.constrained else g / region.D / region.D
    # ‖ψ‖ is about ε√m where ε matters, and where it is far less, the optimality is the stricter measure.
    share = norms(region.D * step) / (eps * problem.size[0] ** 0.5)
    return np.where((share <= _BALANCED) | (it.optimality <= optimality.floor(problem.A.n)), 0.0, share)


def _guarded(
    problem: Problem, driver: Driver, goal: Goal, it: Iterate, rival_flop: Callable[[], float]
) -> Iterate:
    """Fits again where trials with a small ε halve σ."""
    eps, floor = it.parameters["eps"], it.parameters["floor"]

    def trial(state: Iterate) -> Iterate:
        rhs = np.flatnonzero(state.parameters["falling"])
        with driver.report.viewing(rhs, tentative=True):
            return state.put(rhs, _trial(problem.take(rhs), driver, state.take(rhs)))

    first = Iterate(it.x).having(eps=eps, tau=it.parameters["tau"], floor=floor, falling=eps > 2 * floor)
    tried = driver.repeat("trials", first, trial, lambda state: not state.parameters["falling"].any())
    if not len(rhs := np.flatnonzero(tried.parameters["eps"] < eps / 2)):
        return it
    start = tried.take(rhs).having(given=tried.parameters["eps"][rhs])
    with driver.report.viewing(rhs):
        again = driver.once("again", lambda: _followed(problem.take(rhs), driver, goal, start, rival_flop))
    return it.put(rhs, again)


def _trial(problem: Problem, driver: Driver, state: Iterate) -> Iterate:
    """The "eps" of `state` is the automatic one for its x."""
    eps, floor, zero = state.parameters["eps"], state.parameters["floor"], np.zeros(problem.k)
    start = Iterate(state.x).having(eps=_TRIAL_EPS * eps, tau=state.parameters["tau"], first=zero, count=zero)
    steps = functools.partial(_trial_steps, problem, _method(problem, driver))
    it = driver.converge("trial", steps, problem.b, start, Goal(0.0, "none"), problem.b_norms)
    new = np.maximum(parameters.HUBER_TUNING * robust_scale.sigmas(problem, problem.b - it.fit, it.x), floor)
    falling = (new < (1 - _URGENT / 2) * eps) & (new > 2 * floor)
    return state.replace(x=it.x).having(eps=new, falling=falling)


def _trial_steps(problem: Problem, method: Method, b: Array, it: Iterate) -> Iterator[Iterate]:
    """The first iterate sets the goal. The last one is no result, so it needs no pass to verify it."""
    P = problem.preconditioning
    while True:
        it = next(method(b, it))
        first, count = np.maximum(it.parameters["first"], it.optimality), it.parameters["count"] + 1
        done = (it.optimality <= _TRIAL_FALL * first) | (count > _TRIAL_ITERATIONS) | it.exhausted
        if not problem.settings.f.constrained and P.rank is not None and not P.M.passes:
            signs = it.recurrences["g"] / it.parameters["eps"][:, None]
            done |= dots(signs, P.M(signs)) <= _UNEXPLAINED * problem.size[0]
        it = it.replace(fit=b - it.recurrences["r"], exhausted=done).having(first=first, count=count)
        yield it


def _pinned(problem: Problem, it: Iterate) -> Array:
    unsure = np.maximum(it.optimality, optimality.floor(problem.A.n)) * (
        problem.b_norms + norms(problem.D * it.x)
    )
    return Feasible(problem.settings.f, problem.D).multipliers(it.x, it.gradient) > 1e3 * unsure[:, None]
