"""Minimise Σ|b − Ax|, or Huber's misfit, by a primal-dual interior-point method (Mehrotra 1992).

The dual problem is  max ⟨b, y⟩ − ε‖y‖²/2  with Aᴴy = 0 and |y| ≤ 1. Written as (1 − |y|²)/2 = s ≥ 0, with the
multiplier w, that constraint is the same for real and for complex rows. With r = b − Ax, the central path is

    Aᴴ(y + τr) = 0,    r = (w + ε) y,    (1 − |y|²)/2 = s,    ws = μ

    repeat
        factor AᴴDA, where D is what eliminating y, w and s from Newton's equations leaves
        predictor:  the Newton step for μ = 0, and the mean μ̂ of ws where it meets the boundary
        corrector:  the Newton step for (μ̂/μ)³ μ, less the predictor's terms of second order
        go along it, nearly to the boundary

An outlier of any size has w ≈ |r| and s ≈ μ/|r|, and so costs neither digits nor iterations. Bounds add pairs like ws.
The parameters are "typical" and "mu", the size of b and the first μ, and for Huber's misfit "eps" and "tau".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, norms, ratios, reciprocal
from gerk_cli.operators.response import joined
from gerk_cli.solvers import optimality
from gerk_cli.solvers.hessians import Curvature, Hessians, Solve
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.interior_point.barrier import Barrier
from gerk_cli.system.communicator import Communicator

TO_BOUNDARY = 0.995
"""The share of the way to the boundary that a step goes."""
CAUTION = 0.05
"""It goes less far after a short predictor, which shows that the iterate is off the path (as SDPT3 does)."""
LEAST_NOISE = 1e-4
"""The duality gap is measured against the residual, and where that vanishes against this share of the data."""
SPENT = 1e-16
"""A relative duality gap below which Newton's equations hold nothing but rounding."""
PATIENCE = 40
"""Iterations without a gain after which the method has stalled."""
REACH = 1e6
"""A residual beyond this many times the typical b is taken for a fill value, which the fit will not follow."""
_NEAR_END, _WORSE = 1e-7, 100.0


def first_mu(comm: Communicator, r: Array, typical: Array, reach: float = REACH) -> Array:
    """The mean size of a residual, within bounds that follow from the `typical` size of b."""
    total = comm.sum(np.minimum(np.abs(r), reach * typical[:, None]).sum(axis=1))
    return np.maximum(total / comm.total(r.shape[1]), LEAST_NOISE * typical)


class Point(NamedTuple):
    """An iterate or a step. The bounds have the multipliers z and the slacks p, and the sum has nu."""

    x: Array
    y: Array
    w: Array
    s: Array
    z: Array
    p: Array
    nu: Array

    def moved(self, length: Array, step: "Point") -> "Point":
        return Point(*(value + length * change for value, change in zip(self, step, strict=True)))


def interior_point(hessians: Hessians, barrier: Barrier, b: Array, start: Iterate) -> Iterator[Iterate]:
    path, it = _Path(hessians, barrier, b, start), start
    if it.optimality is None:
        yield (it := path.measured(path.first(start.x, start.parameters["mu"][:, None]), None))
    while True:
        at = Point(*(it.recurrences[name] for name in Point._fields))
        yield (it := _unless_spoilt(path.measured(_advanced(path, at, it), it), it))


def _unless_spoilt(it: Iterate, before: Iterate) -> Iterate:
    """Near the end, rounding in Newton's equations may undo what has been reached. The last iterate then stands."""
    worse = ~(it.optimality <= _WORSE * np.maximum(before.optimality, optimality.floor(1)))
    if not len(rhs := np.flatnonzero(worse & (before.optimality <= _NEAR_END))):
        return it
    return it.put(rhs, before.take(rhs).replace(exhausted=np.ones(len(rhs), bool)))


def _advanced(path: "_Path", at: Point, it: Iterate) -> Point:
    rows, mu = _Rows(at, path.residual(it.fit), path.eps), path.mu(at)
    solve = path.hessians.factor(rows.curvature(path.tau, path.barrier.curvature(at.z, at.p)))
    predictor = path.step(at, rows, solve, rows.aim(), 0.0, it.recurrences["descent"])
    length = np.minimum(path.room(at, predictor), 1)
    target = mu * (path.mu(at.moved(length, predictor)) / mu) ** 3
    taken = Point(*(length * change for change in predictor))
    aim = rows.aim(target, taken)
    descent = path.adjoint(at.y + path.tau * rows.r + rows.dy(aim))
    corrector = path.step(at, rows, solve, aim, target - taken.z * taken.p, descent)
    share = TO_BOUNDARY - CAUTION * (1 - length)
    return at.moved(np.minimum(share * path.room(at, corrector), 1), corrector)


class _Aim(NamedTuple):
    """The right-hand sides of  (w + ε) dy + y dw = f − A dx,   s dw − w ⟨y, dy⟩ = h,   s dw + w ds = ws − w·s."""

    f: Array
    h: Array
    ws: Array | float


class _Rows:
    """Newton's equations for y, w and s, which are solved row by row."""

    def __init__(self, at: Point, r: Array, eps: Array) -> None:
        self.at, self.r, self.total = at, r, at.w + eps
        self.square = _inner(at.y, at.y)
        self.share = at.w / self.total
        self.pivot = at.s + self.share * self.square
        self.mismatch, self.excess = r - self.total * at.y, (1 - self.square) / 2 - at.s
        self.along = at.s / self.pivot / self.total
        """dy/dr in the direction of y. Across it, which only complex rows have, it is 1/(w + ε)."""
        self.direction = None
        if np.iscomplexobj(r):
            self.direction = np.where(self.square > 0, at.y * reciprocal(np.sqrt(self.square)), 1)

    def curvature(self, tau: Array, shift: Array | None) -> Curvature:
        across = None if self.direction is None else 1 / self.total + tau
        return Curvature(self.along + tau, across, self.direction, shift)

    def aim(self, mu: Array | float = 0.0, predicted: Point | None = None) -> _Aim:
        f, excess, ws = self.mismatch, self.excess, mu
        if predicted is not None:
            f = f - predicted.w * predicted.y
            excess = excess - _inner(predicted.y, predicted.y) / 2
            ws = mu - predicted.w * predicted.s
        return _Aim(f, ws - self.at.w * (self.at.s + excess), ws)

    def dy(self, aim: _Aim, q: Array | float = 0.0) -> Array:
        f, centring = aim.f - q, self.at.y * (aim.h / self.pivot / self.total)
        if self.direction is None:
            return self.along * f - centring
        turned = self.direction.conj() * f
        return self.direction * (self.along * turned.real + 1j * (turned.imag / self.total)) - centring

    def step(self, aim: _Aim, q: Array) -> tuple[Array, Array, Array]:
        """dy, dw and ds, for q = A dx."""
        at = self.at
        dw = (aim.h + self.share * _inner(at.y, aim.f - q)) / self.pivot
        return self.dy(aim, q), dw, (aim.ws - at.s * dw) / at.w - at.s


class _Path:
    """The problem for a block. Numbers that belong to a right-hand side are columns."""

    def __init__(self, hessians: Hessians, barrier: Barrier, b: Array, start: Iterate) -> None:
        self.hessians, self.barrier, self.b, self.parameters = hessians, barrier, b, start.parameters
        self.A, self.D = hessians.A, barrier.column_norms
        self.m = self.A.m // 2 if self.A.paired else self.A.m
        self.eps, self.tau = (self.parameters.get(name, np.zeros(len(b)))[:, None] for name in ("eps", "tau"))

    def residual(self, fit: Array) -> Array:
        return joined(self.b - fit, self.A.paired)

    def adjoint(self, y: Array) -> Array:
        return self.A.adjoint(y.view(float) if self.A.paired else y)

    def first(self, x: Array, mu: Array) -> Point:
        """On the central path but for Aᴴy = 0, as far as a closed form can give that."""
        r = self.residual(self.A.forward(x))
        w = mu + np.hypot(mu, np.maximum(np.abs(r) - self.eps, 0))
        y = r / (w + self.eps)
        mu = mu * np.minimum(mu / self.eps, 1)
        s = np.where(np.abs(r) > self.eps, mu / w, np.maximum((1 - _inner(y, y)) / 2, mu / w))
        # A bound that x is at starts with the largest multiplier that the rows can call for: √m times its column.
        p = self.barrier.first_slacks(x, self.parameters["mu"][:, None] / self.m**0.5)
        return Point(x, y, mu / s, s, mu / p, p, np.zeros_like(mu))

    def mu(self, at: Point) -> Array:
        total = self.A.dots(at.w, at.s) + np.vecdot(at.z, at.p)
        return total[:, None] / (self.m + at.p.shape[1])

    def step(
        self, at: Point, rows: _Rows, solve: Solve, aim: _Aim, zp: Array | float, descent: Array
    ) -> Point:
        dx, dz, dp, dnu = self.barrier.step(at.x, at.z, at.p, at.nu, zp, descent, solve)
        return Point(dx, *rows.step(aim, joined(self.A.forward(dx), self.A.paired)), dz, dp, dnu)

    def room(self, at: Point, step: Point) -> Array:
        """The multiple of the step at which it meets the boundary."""
        pairs = (at.w, step.w), (at.s, step.s), (at.z, step.z), (at.p, step.p)
        fastest = np.max([(-change / value).max(axis=1, initial=0.0) for value, change in pairs], axis=0)
        return 1 / np.max(self.A.comm.gather(fastest), axis=0)[:, None]

    def measured(self, at: Point, before: Iterate | None) -> Iterate:
        """Two passes, of which the second also gives the predictor its right-hand side."""
        fit = self.A.forward(at.x)
        rows = _Rows(at, self.residual(fit), self.eps)
        force = at.y + self.tau * rows.r
        gradient, descent = np.split(self.adjoint(np.r_[force, force + rows.dy(rows.aim())]), 2)
        gap, infeasibility = self._measures(at, rows, gradient)
        state = at._asdict() | {"descent": descent, "mu": self.mu(at)[:, 0]}
        it = Iterate(at.x, np.maximum(gap, infeasibility), None, self.A.norms(self.b - fit), fit)
        it = it.replace(parameters=self.parameters, recurrences=state)
        error, of_fit = np.ones((2, len(gap))) if before is None else self._errors(it, before)
        pressure = self.barrier.pressure(at.z, at.p, self._level(at.x))
        multipliers = np.abs(self.barrier.force(at.z, 0 * at.nu)) * reciprocal(self.D)
        # At a degenerate optimum the fit is still moving by then.
        spent = np.where(of_fit <= optimality.floor(1), gap < SPENT, gap < SPENT**2)
        return it.replace(error=error, exhausted=spent).having(
            fit_error=of_fit, pressure=pressure, multipliers=multipliers
        )

    def _level(self, x: Array) -> Array:
        """The size of an entry of b, or of the terms that make one of Ax."""
        return (self.parameters["typical"] + norms(self.D * x) / self.m**0.5)[:, None]

    def _measures(self, at: Point, rows: _Rows, gradient: Array) -> tuple[Array, Array]:
        """The relative duality gap, and by how much the other equations of the path fail."""
        A, level, sizes = self.A, self._level(at.x), np.abs(rows.r)
        noise = A.comm.sum(np.minimum(sizes, level).sum(axis=1))[:, None] / self.m + LEAST_NOISE * level
        pull = np.minimum(noise / self.eps, 1) + self.tau * noise
        mismatch = np.maximum(np.abs(rows.mismatch) - optimality.ROUNDING * level, 0) / (sizes + noise)
        unbalanced = (gradient + self.barrier.force(at.z, at.nu)) * reciprocal(self.D)
        # Where y lies within the disc, s counts only by its part in the duality gap.
        excess = np.maximum(np.abs(rows.excess) * at.w / (sizes + noise), (rows.square - 1) / 2)
        failures = A.norms(mismatch), A.norms(excess), norms(unbalanced / pull)
        outside = self.barrier.violation(at.x, at.p) / level[:, 0]
        return (self.mu(at) / noise / pull)[:, 0], np.max([*failures, outside], axis=0) / self.m**0.5

    def _errors(self, it: Iterate, before: Iterate) -> tuple[Array, Array]:
        """Of x and of Ax. They fall like μ, or like √μ at a degenerate optimum, so the last step shows what remains."""
        fall = np.sqrt(np.minimum(ratios(it.recurrences["mu"], before.recurrences["mu"]), 0.8))
        rest, size = fall / (1 - fall), self.parameters["typical"] * self.m**0.5
        error = rest * optimality.distance(it.x - before.x, it.x, self.D)
        of_fit = rest * optimality.feasibility(self.A.norms(it.fit - before.fit), it.x, self.D, size)
        return optimality.unless_negligible(error, it.optimality, it.x, self.D, size), of_fit


def _inner(a: Array, b: Array) -> Array:
    """Re(āb), entry by entry."""
    return (a.conj() * b).real if np.iscomplexobj(a) else a * b
