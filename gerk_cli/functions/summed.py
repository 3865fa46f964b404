"""The constraint ⟨w, x⟩ = total: an objective restricted to it, and the search for its multiplier."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gerk_cli.arrays import EPS, Array, ratios
from gerk_cli.functions.objective import Objective, ObjectiveSpec

_MOST_STEPS = 200
"""Newton's method needs about five. Bisection, its safeguard, runs out of digits before this many."""


class Summed(Objective):
    """∇f*(v) is that of `inner` at v − μw, for the μ at which it meets the sum."""

    def __init__(self, inner: Objective) -> None:
        super().__init__(inner.spec)
        self.inner, self.lipschitz = inner, inner.lipschitz
        self.parameters, self.selective = inner.parameters, inner.selective

    def value(self, x: Array) -> float:
        return self.inner.value(x)

    def primal(self, v: Array) -> Array:
        return self._solved(v)[0]

    def derivative(self, v: Array, directions: Array) -> Array:
        w = np.broadcast_to(self.spec.summands, v.shape)
        shifted = v - self._solved(v)[1] * w
        along, rates = self.inner.derivative(shifted, directions), self.inner.derivative(shifted, w[None])[0]
        return along - np.multiply.outer(along @ w / (rates @ w or 1.0), rates)

    def subgradient(self, x: Array) -> Array:
        return self.inner.subgradient(x)

    def support(self, x: Array) -> Callable[[Array], Array]:
        return self.inner.support(x)

    def complexity(self, x: Array) -> int:
        return self.inner.complexity(x)

    def _solved(self, v: Array) -> tuple[Array, float]:
        w = np.broadcast_to(self.spec.summands, v.shape)

        def at(mu: Array) -> tuple[Array, Array]:
            shifted = v - mu[0] * w
            return self.inner.primal(shifted)[None], self.inner.derivative(shifted, w[None])

        x, mu = _balanced(at, self.spec, w, np.array([np.abs(v / w).max(initial=0.0) + self.lam]))
        return x[0], mu[0]


def projected(v: Array, spec: ObjectiveSpec, D: Any = 1.0) -> tuple[Array, Array]:
    """For each row of v, the x within the constraints with the least ‖D(x − v)‖, and the multiplier μ of its sum.

    Then x = clip(v − μw/D²). The bounds of `spec` may have the shape of v.
    """
    if spec.total is None:
        return np.clip(v, spec.lower, spec.upper), np.zeros(len(v))
    w = np.broadcast_to(spec.summands, v.shape[1])
    rates = w / D / D

    def at(mu: Array) -> tuple[Array, Array]:
        moved = v - mu[:, None] * rates
        x = np.clip(moved, spec.lower, spec.upper)
        return x, rates * (x == moved)

    return _balanced(at, spec, w, np.abs(v / rates).max(axis=1, initial=0.0))


def _balanced(
    at: Callable[[Array], tuple[Array, Array]], spec: ObjectiveSpec, w: Array, reach: Array
) -> tuple[Array, Array]:
    """The x and μ with ⟨w, x(μ)⟩ = total, by Newton's method within a bracket (Cominetti, Mascarenhas, Silva 2014).

    `at` gives x(μ), which falls with μ, and −x′(μ). `reach` is a first step for where x does not move.
    """
    mu, low, high = (np.full(len(reach), value) for value in (0.0, -np.inf, np.inf))
    reach = np.where(reach > 0, reach, 1.0)
    for _ in range(_MOST_STEPS):
        x, rates = at(mu)
        excess = x @ w - spec.total
        step = ratios(excess, rates @ w)
        low, high = np.where(excess > 0, mu, low), np.where(excess < 0, mu, high)
        done = np.abs(excess) <= 4 * EPS * (np.abs(x) @ w)
        done |= np.minimum(np.abs(step), high - low) <= 4 * EPS * np.abs(mu)
        if done.all():
            break
        with np.errstate(invalid="ignore"):
            safe = np.where(np.isfinite(high - low), (low + high) / 2, mu + np.sign(excess) * reach)
        inside = (low < mu + step) & (mu + step < high)
        mu, reach = np.where(done, mu, np.where(inside, mu + step, safe)), np.where(inside, reach, 4 * reach)
    # The last step is taken in x, since μ may have too few digits for it.
    last = np.where(np.isfinite(step), step, 0.0)[:, None] * rates * ((x != spec.lower) & (x != spec.upper))
    return np.clip(x - last, spec.lower, spec.upper), mu
