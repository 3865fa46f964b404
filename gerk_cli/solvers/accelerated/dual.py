"""Stage 2:  min f*(Aᴴy) − Re⟨ŷ, y⟩ + δ‖y‖ + d²‖y‖²/2,  by preconditioned nonlinear conjugate gradients.

The paper's x* is v = Aᴴy, and x = ∇f*(v). Every x is the exact optimum for the data ŷ − h, where
h = ŷ − Ax − (δ/‖y‖ + d²) y is the negative gradient. A factor's rows may stand in for A.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, dot, norm, ratio, reciprocal
from gerk_cli.functions import Objective
from gerk_cli.operators.held import copied_columns
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.probe import Asking, Probe, apply_scale
from gerk_cli.solvers import optimality
from gerk_cli.solvers.accelerated.gauge import Gauge
from gerk_cli.solvers.accelerated.geometry import Geometry
from gerk_cli.solvers.accelerated.line_search import minimise
from gerk_cli.solvers.accelerated.newton_dual import DualNewton
from gerk_cli.solvers.accelerated.packing import split
from gerk_cli.solvers.accelerated.working_set import inner_steps, working_set

_PLAIN_STEPS = 6
_INNER_GAIN = 1e-3


@dataclass(frozen=True)
class Candidate:
    """An x whose product with A, or with the stand-in, has been seen."""

    x: Array
    measure: float = math.inf
    error: float = math.inf
    residual: float | None = None
    """‖b − Ax‖, where A itself was used."""


@dataclass(frozen=True)
class Dual:
    held: bool
    """Whether it works on the stand-in, so that its vectors are not split over the ranks."""
    v: Array
    last: Candidate
    best: Candidate
    target: Array = split()
    y: Array = split()
    gap: Array | None = split(None)
    """h at the previous iterate."""
    direction: Array | None = split(None)
    image: Array | None = None
    """Aᴴ of the direction."""
    gauge: Gauge = Gauge()
    damping: float = 0.1
    """Of a Newton step."""


def _badness(candidate: Candidate) -> float:
    """Estimates of the error count only where they are small enough to mean something."""
    return max(candidate.measure, min(candidate.error, 1e3 * candidate.measure))


class Point(NamedTuple):
    """What a pass shows of an iterate."""

    x: Array
    product: Array
    gap: Array
    descent: Array
    image: Array
    """Aᴴ of the descent."""
    shift: float
    at_kink: bool
    """Whether y = 0 under --noise, where δ‖y‖ has no gradient."""


@dataclass(frozen=True)
class DualStage:
    geometry: Geometry
    objective: Objective
    b: Array
    noise: float
    held: bool
    columns: Operator | None = None
    """A copy of some columns of A, on which it works instead."""

    @property
    def system(self) -> Operator:
        return self.columns or (self.geometry.stand_in if self.held else self.geometry.operator)

    @property
    def _damping(self) -> float:
        return self.geometry.settings.damp**2

    def shift(self, dual: Dual) -> float:
        """δ/‖y‖ + d², and 0 at the kink."""
        y_norm = self.system.comm.norm(dual.y) if self.noise else 0.0
        return self._damping + (self.noise / y_norm if y_norm else 0.0)

    def start(self, target: Array) -> Dual:
        v = np.zeros(self.system.n, target.dtype)
        first = Candidate(self.objective.primal(v))
        return Dual(self.held, v, first, first, target, np.zeros_like(target))

    def advance(self, dual: Dual, goal: float) -> Asking[Dual]:
        """One pass, which judges the current x and, short of the goal, gives the next one."""
        point = yield from self._look(dual)
        dual = self._judged(dual, point.x, point.product, self.system.comm.norm(point.gap))
        if self.solved(dual, goal):
            return replace(dual, gap=None)
        newton = DualNewton(self.geometry, self.objective, self.noise)
        if self.held and not point.at_kink and newton.due(dual.gauge.steps):
            direction, image = newton.step(dual.v, dual.y, point.gap, point.shift, dual.damping)
            moved, length = self._along(dual, point, direction, image)
            return replace(moved, damping=newton.next_damping(dual.damping, length))
        chosen = (
            None
            if self.held or point.at_kink
            else working_set(self.geometry, self.objective, dual.v, point.x)
        )
        if chosen is not None and dual.gauge.steps >= _PLAIN_STEPS:
            return (yield from self._on_columns(dual, point, chosen))
        return self._along(dual, point, *self._conjugate(dual, point.gap, point.descent, point.image))[0]

    def _look(self, dual: Dual) -> Asking[Point]:
        comm, x = self.system.comm, self.objective.primal(dual.v)
        shift = self.shift(dual)
        target = dual.target - shift * dual.y if shift else dual.target
        at_kink = bool(self.noise) and not shift
        scale = (
            reciprocal(self.geometry.stand_in_squares + shift)
            if self.held
            else self.geometry.row_scale(shift)
        )
        probe = Probe(x, target, None if at_kink else scale)
        if self.system is self.geometry.operator:
            product, image = yield probe
        else:
            self.geometry.operator.observer.check()
            product, image = self.system.sweep([probe])[0]
        gap = target - product
        if at_kink:
            outside = max(1 - ratio(self.noise, comm.norm(gap)), 0.0)
            gap, image = outside * gap, outside * image
        return Point(x, product, gap, apply_scale(probe.scale, gap), image, shift, at_kink)

    def _along(self, dual: Dual, point: Point, direction: Array, image: Array) -> tuple[Dual, float]:
        length = self._length(dual, point.x, point.gap, direction, image)
        moved = replace(dual, y=dual.y + length * direction, v=dual.v + length * image)
        gap = point.gap if length and not point.at_kink else None
        return replace(moved, gap=gap, direction=direction, image=image), length

    def _on_columns(self, dual: Dual, point: Point, chosen: Array) -> Asking[Dual]:
        """Iterates on the columns that x may soon use, and takes the way that y went as the direction."""
        operator = self.geometry.operator
        with copied_columns(operator, chosen) as columns:
            stage, inner = replace(self, columns=columns), replace(dual, v=dual.v[chosen], gap=None)
            enough = _INNER_GAIN * dual.gauge.size
            for _ in range(inner_steps(operator, chosen)):
                here = yield from stage._look(inner)
                inner, length = stage._along(
                    inner, here, *stage._conjugate(inner, here.gap, here.descent, here.image)
                )
                if not length or operator.comm.norm(here.gap) <= enough:
                    break
        direction = inner.y - dual.y
        echo = yield Probe(target=direction)
        return replace(self._along(dual, point, direction, echo.back)[0], gap=None)

    def _conjugate(self, dual: Dual, gap: Array, descent: Array, image: Array) -> tuple[Array, Array]:
        """The rule of Hestenes and Stiefel; across a stretch on which x stands still, a restart."""
        comm = self.system.comm
        if dual.gap is None or dual.direction is None or dual.image is None:
            return descent, image
        turn = dual.gap - gap
        sums = [dot(dual.direction, turn), dot(descent, turn), dot(dual.direction, gap), dot(descent, gap)]
        curvature, lean, rest, fall = comm.sum(np.array(sums))
        momentum = -lean / curvature if curvature > 0 else 0.0
        if momentum <= 0 or fall + momentum * rest <= 0:
            return descent, image
        return descent + momentum * dual.direction, image + momentum * dual.image

    def _length(self, dual: Dual, x: Array, gap: Array, direction: Array, image: Array) -> float:
        sums = [dot(gap, direction), dot(direction, direction), dot(dual.y, direction), dot(dual.y, dual.y)]
        fall, pp, yp, yy = self.system.comm.sum(np.array(sums)).tolist()
        bend = self._damping + (self.noise / math.sqrt(yy) if yy else 0.0)
        steepest = self.objective.lipschitz * dot(image, image) + bend * pp
        if not (fall > 0 and steepest > 0):
            return 0.0

        def slope(t: float) -> float:
            # As a difference from t = 0, which keeps its accuracy when the gap is tiny.
            value = dot(self.objective.primal(dual.v + t * image) - x, image) + self._damping * t * pp - fall
            if self.noise and yy:
                old, new = math.sqrt(yy), math.sqrt(max(yy + t * (2 * yp + t * pp), 1e-30 * yy))
                value += self.noise * t * (pp - yp * (2 * yp + t * pp) / (old * (old + new))) / new
            return value

        return minimise(slope, -fall, fall / steepest)

    def _judged(self, dual: Dual, x: Array, product: Array, gap: float) -> Dual:
        geometry, comm = self.geometry, self.system.comm
        size, target_norm = norm(x), comm.norm(dual.target)
        if self.held and not geometry.relaxed:
            measure = least_error = ratio(gap, max(size, target_norm))
        else:
            measure = optimality.feasibility(gap, target_norm, x, geometry.norms)
            least_error = ratio(gap, size * self._faintest(dual)) if gap else 0.0
        gauge = dual.gauge.observe(x, gap)
        error = (
            max(least_error, ratio(gauge.error(x, norm), size)) if gauge.seasoned or not gap else least_error
        )
        if not (gauge.seasoned or measure <= optimality.ROUNDING):
            error = max(error, min(1e3 * error, 1.0))
        last = Candidate(x, measure, error, None if self.held else comm.norm(self.b - product))
        return replace(dual, gauge=gauge, last=last, best=min(last, dual.best, key=_badness))

    def _faintest(self, dual: Dual) -> float:
        """The least change in Ax that one unit of error in a single entry of x can make."""
        norms = self.geometry.norms
        least = float(norms.min(where=norms > 0, initial=math.inf)) * math.sqrt(self.geometry.evenness)
        return max(least, math.sqrt(self.shift(dual)))

    def solved(self, dual: Dual, goal: float) -> bool:
        return dual.last.measure <= min(goal, self.geometry.settings.tol) and dual.last.error <= goal

    def exhausted(self, dual: Dual, tol: float) -> bool:
        """Whether further steps gain nothing, or too little for an x that is good enough."""
        gauge, best = dual.gauge, dual.best
        if best.measure <= 10 * optimality.ROUNDING:
            return gauge.idle >= max(10, gauge.best_step // 4) or not gauge.size
        if max(best.measure, best.error) <= tol:
            return gauge.idle >= max(50, gauge.best_step // 2)
        return gauge.idle >= max(1000, 3 * gauge.best_step)
