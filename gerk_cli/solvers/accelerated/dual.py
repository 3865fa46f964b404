"""Stage 2:  min f*(Aᴴy) − Re⟨ŷ, y⟩ + δ‖y‖ + d²‖y‖²/2,  by preconditioned nonlinear conjugate gradients.

The paper's x* is v = Aᴴy, and x = ∇f*(v). Every x is the exact optimum for the data ŷ − h, where
h = ŷ − Ax − (δ/‖y‖ + d²) y is the negative gradient. A factor's rows may stand in for A.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gerk_cli.arrays import Array, dot, norm, ratio, reciprocal
from gerk_cli.blocks.operator import Operator
from gerk_cli.blocks.probe import Echo, Probe, apply_scale
from gerk_cli.functions import Objective
from gerk_cli.solvers import optimality
from gerk_cli.solvers.accelerated.fit import Asking
from gerk_cli.solvers.accelerated.gauge import Gauge
from gerk_cli.solvers.accelerated.geometry import Geometry
from gerk_cli.solvers.accelerated.line_search import minimise
from gerk_cli.solvers.accelerated.newton_dual import DualNewton
from gerk_cli.solvers.accelerated.packing import split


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
    """Whether it works on the stand-in, so that its vectors are not split over the team."""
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


@dataclass(frozen=True)
class DualStage:
    geometry: Geometry
    objective: Objective
    b: Array
    noise: float
    held: bool

    @property
    def system(self) -> Operator:
        return self.geometry.stand_in if self.held else self.geometry.operator

    @property
    def _damping(self) -> float:
        return self.geometry.settings.damp**2

    def start(self, target: Array) -> Dual:
        v = np.zeros(self.system.n, target.dtype)
        first = Candidate(self.objective.primal(v))
        return Dual(self.held, v, first, first, target, np.zeros_like(target))

    def _ask(self, probe: Probe) -> Asking[Echo]:
        if self.held:
            self.geometry.operator.watch.check()
            return self.system.sweep([probe])[0]
        return (yield probe)

    def _scale(self, shift: float) -> Array:
        return (
            reciprocal(self.geometry.stand_in_squares + shift)
            if self.held
            else self.geometry.row_scale(shift)
        )

    def advance(self, dual: Dual) -> Asking[Dual]:
        """One pass, which judges the current x and gives the next one."""
        team, x = self.system.team, self.objective.primal(dual.v)
        y_norm = team.norm(dual.y) if self.noise else 0.0
        shift = self._damping + (self.noise / y_norm if y_norm else 0.0)
        target = dual.target - shift * dual.y if shift else dual.target
        at_kink = bool(self.noise) and not y_norm
        scale = None if at_kink else self._scale(shift)
        product, image = yield from self._ask(Probe(x, target, scale))
        gap = target - product
        if at_kink:
            outside = max(1 - ratio(self.noise, team.norm(gap)), 0.0)
            gap, image = outside * gap, outside * image
        direction = apply_scale(scale, gap)
        dual = self._judged(dual, x, product, team.norm(gap))
        newton = DualNewton(self.geometry, self.objective, self.noise)
        if self.held and not at_kink and newton.due(dual.gauge.steps):
            direction, image = newton.step(dual.v, dual.y, gap, shift, dual.damping)
            length = self._length(dual, x, gap, direction, image)
            dual = replace(dual, damping=newton.next_damping(dual.damping, length))
        else:
            direction, image = self._conjugate(dual, gap, direction, image)
            length = self._length(dual, x, gap, direction, image)
        moved = replace(dual, y=dual.y + length * direction, v=dual.v + length * image)
        return replace(moved, gap=gap if length and not at_kink else None, direction=direction, image=image)

    def _conjugate(self, dual: Dual, gap: Array, descent: Array, image: Array) -> tuple[Array, Array]:
        """The rule of Hestenes and Stiefel; across a stretch on which x stands still, a restart."""
        team = self.system.team
        if dual.gap is None or dual.direction is None or dual.image is None:
            return descent, image
        turn = dual.gap - gap
        sums = [dot(dual.direction, turn), dot(descent, turn), dot(dual.direction, gap), dot(descent, gap)]
        curvature, lean, rest, fall = team.sum(np.array(sums))
        momentum = -lean / curvature if curvature > 0 else 0.0
        if momentum <= 0 or fall + momentum * rest <= 0:
            return descent, image
        return descent + momentum * dual.direction, image + momentum * dual.image

    def _length(self, dual: Dual, x: Array, gap: Array, direction: Array, image: Array) -> float:
        sums = [dot(gap, direction), dot(direction, direction), dot(dual.y, direction), dot(dual.y, dual.y)]
        fall, pp, yp, yy = self.system.team.sum(np.array(sums)).tolist()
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
        geometry, team = self.geometry, self.system.team
        size, target_norm = norm(x), team.norm(dual.target)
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
        last = Candidate(x, measure, error, None if self.held else team.norm(self.b - product))
        return replace(dual, gauge=gauge, last=last, best=last if measure <= dual.best.measure else dual.best)

    def _faintest(self, dual: Dual) -> float:
        """The least change in Ax that one unit of error in a single entry of x can make."""
        norms = self.geometry.norms
        shift = self._damping + (self.noise and self.noise / (self.system.team.norm(dual.y) or math.inf))
        return max(float(norms.min(where=norms > 0, initial=math.inf)), math.sqrt(shift))

    def solved(self, dual: Dual, goal: float) -> bool:
        return dual.last.measure <= goal and dual.last.error <= goal

    def exhausted(self, dual: Dual, tol: float) -> bool:
        """Whether further steps gain nothing, or too little for an x that is good enough."""
        gauge, best = dual.gauge, dual.best
        if best.measure <= 10 * optimality.ROUNDING:
            return gauge.idle >= max(10, gauge.best_step // 4) or not gauge.size
        if max(best.measure, best.error) <= tol:
            return gauge.idle >= max(50, gauge.best_step // 2)
        return gauge.idle >= max(1000, 3 * gauge.best_step)
