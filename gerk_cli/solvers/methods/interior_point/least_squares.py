"""Minimise ‖b − Ax‖ within bounds and a sum, by Mehrotra's (1992) interior-point method on a sparse factor.

An active-set method changes a few bounds for each factor, and this changes all at once: it takes 10 to 40 factors,
whatever the size and the condition of A (Portugal, Júdice and Vicente 1994). With the slacks p and their multipliers z:

    repeat
        factor AᵀA + diag(z/p)
        predictor:  the Newton step for zp = 0, and the mean μ̂ of zp where it meets the boundary
        corrector:  the Newton step for zp = (μ̂/μ)³ μ, less the predictor's term of second order
        go along it, nearly to the boundary

It yields x with each entry on its bound whose multiplier outweighs its slack. The block has one right-hand side.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import EPS, Array, norms
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.active_set.on_sparse import Factor
from gerk_cli.solvers.methods.interior_point.barrier import Barrier
from gerk_cli.solvers.methods.interior_point.deviations import TO_BOUNDARY


class _Point(NamedTuple):
    """An iterate, or a step. ν is the multiplier of the sum."""

    x: Array
    z: Array
    p: Array
    nu: Array

    def moved(self, step: "_Point", share: float) -> "_Point":
        """By the whole step, or by this share of the way to the boundary."""
        fastest = max((-step.z / self.z).max(), (-step.p / self.p).max(), share)
        return _Point(*(value + share / fastest * change for value, change in zip(self, step, strict=True)))

    def mu(self) -> float:
        return float(np.mean(self.z * self.p))


def interior_point(
    A: Operator, factor: Factor, barrier: Barrier, b: Array, start: Iterate
) -> Iterator[Iterate]:
    """Some bound is finite."""
    region, size = barrier.region, A.norms(b)

    def measured(at: _Point) -> Iterate:
        pressure = barrier.pressure(at.z, at.p, np.ones(1))
        x = np.select([pressure > 1, pressure < -1], [region.lower, region.upper], at.x)
        x = region.restored(x)
        fit, g = A.gradient(np.r_[x, at.x], np.r_[b, b])
        measure = region.optimality(x, g[:1], size)
        spent = at.mu() <= (EPS * (size + norms(region.D * x))) ** 2 / A.n
        state = at._asdict() | {"g": g[1:]}
        return Iterate(x, measure, None, A.norms(b - fit[:1]), fit[:1], g[:1], spent, {}, state)

    it = start
    if it.optimality is None:
        # Slacks and multipliers start at the size of the residual, in its units.
        level = A.norms(b - A.forward(it.x))[:, None] / A.n**0.5 + np.finfo(float).tiny ** 0.25
        p = barrier.first_slacks(it.x, level)
        yield (it := measured(_Point(it.x, level**2 / p, p, np.zeros((1, 1)))))
    while True:
        at = _Point(*(it.recurrences[name] for name in _Point._fields))
        yield (it := measured(_advanced(factor, barrier, at, it.recurrences["g"])))


def _advanced(factor: Factor, barrier: Barrier, at: _Point, g: Array) -> _Point:
    curvature = barrier.curvature(at.z, at.p)
    assert curvature is not None
    solve = factor(curvature[0])
    predictor = _Point(*barrier.step(*at, 0.0, g, solve))
    predicted = at.moved(predictor, 1.0)
    target = at.mu() * (predicted.mu() / at.mu()) ** 3 - (predicted.z - at.z) * (predicted.p - at.p)
    return at.moved(_Point(*barrier.step(*at, target, g, solve)), TO_BOUNDARY)
