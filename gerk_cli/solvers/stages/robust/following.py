"""How ε changes between the iterations of a descent, and when the pulls of the rows have cancelled.

No row pulls with much more than ε, so with a small ε any x has a small gradient. An x is therefore also measured by its
imbalance ‖D⁻¹Aᴴψ‖ / (ε√m).
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, norms
from gerk_cli.solvers import optimality, parameters
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate, Method, Record
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.robust import scales
from gerk_cli.solvers.stopping import Goal

FEWEST_ITERATIONS = 50
"""Before so many, the cost of the interior-point method is not even asked for."""
_BALANCED = 1e-4
_SETTLED, _URGENT = 1e-3, 0.2
"""ε follows a relative change above the first once the gradient has fallen, and one above the second at once."""
_MOST_UPDATES = 300
_FALLEN, _SHRINK = 0.1, 0.2
"""Each time that the gradient has fallen to the first share, ε on its way to a given value falls to the second."""
_BLIND = 10
"""A descent that shows no rate is taken to need this many times the iterations that it has had."""


class Settled(Goal):
    """ε has reached its last value."""

    def met(self, it: Iterate, b_norms: Array, rhs: Any = slice(None)) -> Array:
        return it.parameters["settled"]


class Balanced(Goal):
    def met(self, it: Iterate, b_norms: Array, rhs: Any = slice(None)) -> Array:
        return super().met(it, b_norms, rhs) & (
            (it.parameters["unbalanced"] == 0) | (self.stop == "residual")
        )


def following(
    problem: Problem, method: Method, rival: Callable[[], float], b: Array, it: Iterate
) -> Iterator[Iterate]:
    """The method's iterates, each with the ε for the next. They are "lost" when `rival` iterations will not do."""
    while True:
        if it.optimality is not None:
            it = _with_next_eps(problem, it)
        it = next(method(b, it))
        given, unbalanced = it.parameters, _unbalanced(problem, it)
        since = np.maximum(given["since"], it.optimality)
        # A step that was meant for the ε before may well fail.
        exhausted = (it.exhausted & (given["since"] > 0)) | (it.optimality <= optimality.ROUNDING)
        fallen = (it.optimality <= _FALLEN * since) | (unbalanced == 0) | exhausted
        eps, last = _next_eps(problem, it, fallen)
        settled = (given["eps"] == last) & ((unbalanced <= _SETTLED) | ~_follows(problem, it))
        changed = eps != given["eps"]
        blind = given["blind"] + ((unbalanced > 0) & (it.optimality <= problem.settings.tol))
        lost = blind > FEWEST_ITERATIONS
        if lost.any():
            lost &= blind > rival() / _BLIND
        state = {"updates": given["updates"] + changed, "since": np.where(changed, 0, since), "blind": blind}
        it = it.replace(exhausted=(exhausted & ~changed) | lost)
        yield (
            it := it.having(
                next_eps=eps, last=last, settled=settled, unbalanced=unbalanced, lost=lost, **state
            )
        )


def _with_next_eps(problem: Problem, it: Iterate) -> Iterate:
    """A gradient at the level of rounding may point into the null space, so no step for another ε follows it."""
    eps = it.parameters["next_eps"]
    spent = (eps != it.parameters["eps"]) & (it.optimality <= optimality.floor(problem.A.n))
    return (it.restarted() if spent.any() else it).having(eps=eps)


def _next_eps(problem: Problem, it: Iterate, fallen: Array) -> tuple[Array, Array]:
    """The next ε, and the last one as far as it can be told by now."""
    eps, last, floor = (it.parameters[name] for name in ("eps", "given", "floor"))
    if np.array_equal(eps, last):
        return eps, last
    sigma = scales.sigmas(problem, it.recurrences["r"], it.x)
    automatic = np.maximum(parameters.HUBER_TUNING * sigma, floor)
    if problem.settings.g == "l1":
        last = np.maximum(problem.settings.tol * sigma, floor)
        last = np.where(eps <= 2 * last, eps, last)
    elif np.isnan(last).all():
        return _followed(it.parameters, automatic, fallen)
    lower = np.minimum(automatic, np.where(fallen, _SHRINK * eps, eps))
    return np.where((lower < (1 - _URGENT) * eps) | (eps < last), np.maximum(lower, last), eps), last


def _followed(given: Record, automatic: Array, fallen: Array) -> tuple[Array, Array]:
    change, updates = np.abs(automatic / given["eps"] - 1), given["updates"]
    settled = (change <= _SETTLED) | (updates >= _MOST_UPDATES)
    due = ~settled & (fallen | ((change > _URGENT) & (updates < _MOST_UPDATES / 2)))
    return np.where(due, automatic, given["eps"]), np.where(settled, given["eps"], automatic)


def _follows(problem: Problem, it: Iterate) -> Array:
    """Where ε follows σ, which x must then give to as many digits."""
    given = it.parameters
    return np.isnan(given["given"]) & (given["eps"] > given["floor"]) & (problem.settings.g == "huber")


def _unbalanced(problem: Problem, it: Iterate) -> Array:
    """The imbalance, and 0 where it is small enough or rounding error."""
    g, region = it.recurrences["g"], Feasible(problem.settings.f, problem.D)
    pulls = region.steepest(it.x, g)[0] * region.D if problem.settings.f.constrained else g / region.D
    share = norms(pulls) / (it.parameters["eps"] * problem.size[0] ** 0.5)
    return np.where((share <= _BALANCED) | (it.optimality <= optimality.floor(problem.A.n)), 0.0, share)
