"""Stage 1:  min g*(b − Au)  over u within the bounds, by preconditioned nonlinear conjugate gradients.

The paper's z* is b − Au. ŷ = Au is accumulated itself, because b − z* would cancel at a huge outlier.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gerk_cli.arrays import Array, added, dot, multiply, norm, ratio, reciprocal
from gerk_cli.functions import Misfit
from gerk_cli.operators.probe import Asking
from gerk_cli.solvers import optimality
from gerk_cli.solvers.accelerated.gauge import Gauge
from gerk_cli.solvers.accelerated.geometry import Geometry
from gerk_cli.solvers.accelerated.line_search import minimise
from gerk_cli.solvers.accelerated.newton_fit import FitNewton
from gerk_cli.solvers.accelerated.packing import split

_LONGEST_BLEND = 300.0
"""The multiple of the trial step beyond which extrapolating the gradient magnifies its rounding too much."""
_MOST_LEAPS = 6
_NEGLIGIBLE = 1e-9
"""An x that explains less of b than this needs no relative accuracy."""


@dataclass(frozen=True)
class Fit:
    u: Array
    fitted: Array = split()
    eps: float = math.inf
    tau: float = 1.0
    gradient: Array | None = None
    """Aᴴψ(b − Au), or None if a pass must find it."""
    slack: float = 0.0
    """A bound on the error in the ψ behind `gradient`."""
    fresh: bool = False
    """Whether `fitted` and `gradient` come straight from u, and not from recurrences."""
    descent: Array | None = None
    """The preconditioned gradient."""
    direction: Array | None = None
    trial: float = 1.0
    """The length of the next trial step."""
    gauge: Gauge = Gauge()
    data_size: float = 0.0
    measure: float = math.inf
    since_newton: int = 0
    damping: float = 1.0
    """The share of an outlier's weight that a Newton step adds to its curvature."""

    leap: float = math.inf
    """The relative size of the last Newton step that was taken to confirm u."""
    leaps: int = 0

    @property
    def misfit(self) -> Misfit:
        return Misfit(self.eps, self.tau)

    def restarted(self) -> "Fit":
        return replace(
            self, gradient=None, fresh=False, direction=None, trial=1.0, gauge=Gauge(), leap=math.inf, leaps=0
        )


@dataclass(frozen=True)
class FitStage:
    geometry: Geometry
    b: Array
    lower: float = -math.inf
    upper: float = math.inf
    support: Callable[[Array], Array] | None = None
    """A projection onto the subspace in which u must stay."""

    @property
    def bounded(self) -> bool:
        return self.lower > -math.inf or self.upper < math.inf

    @property
    def constrained(self) -> bool:
        return self.bounded or self.support is not None

    def evaluate(self, fit: Fit) -> Asking[Fit]:
        """Takes Au and the gradient from a pass of their own."""
        moved = bool(fit.u.any())
        echo = yield fit.misfit.probe(fit.u if moved else None, self.b)
        return self.evaluated(
            replace(fit, fitted=echo.forward if moved else np.zeros_like(self.b)), echo.back
        )

    def evaluated(self, fit: Fit, gradient: Array) -> Fit:
        return self._measured(replace(fit, fresh=True, slack=0.0, direction=None), gradient)

    def advance(self, fit: Fit, eps: float) -> Asking[Fit]:
        """One iteration and one pass, which makes a trial step. It may move on to another ε."""
        assert fit.gradient is not None and fit.direction is not None
        newton = FitNewton(self.geometry, self.support, self.bounded)
        if fit.measure > optimality.floor(len(fit.u)) and newton.due(fit.since_newton, fit.misfit.quadratic):
            return (yield from self._newton_step(fit, newton))
        step = self._within(fit.u, fit.trial * fit.direction)
        if self.bounded and dot(step, fit.gradient) <= 0 and fit.descent is not None:
            step = self._within(fit.u, min(fit.trial, 1) * fit.descent)
        if eps != fit.eps:
            fit = replace(fit, eps=eps, slack=math.inf, gauge=Gauge(), leap=math.inf, leaps=0)
        moved, length = yield from self._along(replace(fit, direction=step), step)
        trial = min(fit.trial * min(max(length, 0.1), 10), 1e30) if length else 1.0
        return replace(moved, trial=trial, since_newton=fit.since_newton + 1)

    def unconfirmed(self, fit: Fit, goal: float) -> bool:
        """Whether a Newton step should check u. Steps within bounds have no factor to show them faint directions."""
        if not self.bounded or fit.leap <= goal or fit.leaps >= _MOST_LEAPS:
            return False
        return FitNewton(self.geometry, self.support, self.bounded).cheap()

    def confirm(self, fit: Fit) -> Asking[Fit]:
        newton = FitNewton(self.geometry, self.support, self.bounded)
        moved = yield from self._newton_step(replace(fit, damping=min(fit.damping, 1e-3)), newton)
        return replace(moved, leap=self._relative(fit)(moved.u - fit.u), leaps=fit.leaps + 1)

    def _newton_step(self, fit: Fit, newton: FitNewton) -> Asking[Fit]:
        assert fit.gradient is not None
        room = self.lower - fit.u.real, self.upper - fit.u.real
        step = newton.step(fit.misfit, self.b - fit.fitted, fit.gradient, fit.damping, room)
        moved, length = yield from self._along(
            replace(fit, direction=None), step, 2 if self.constrained else math.inf
        )
        damping = (
            min(fit.damping * 5, 1) if length < 0.3 else max(fit.damping / (10 if length > 0.9 else 2), 1e-9)
        )
        return replace(moved, damping=damping, since_newton=newton.pause())

    def _along(self, fit: Fit, step: Array, longest: float = math.inf) -> Asking[tuple[Fit, float]]:
        """Moves to the best point along `step`, and also returns the best multiple of it."""
        assert fit.gradient is not None
        comm, misfit, residual = self.geometry.operator.comm, fit.misfit, self.b - fit.fitted
        change, tried = yield misfit.probe(step, residual)
        pull = misfit.influence(residual)
        best = self._best_length(misfit, residual, pull, change)
        length, slack = min(best, longest, self._reach(fit.u, step)), 0.0
        gradient: Array | None = added(fit.gradient, length, tried - fit.gradient)
        if not misfit.quadratic:
            # The gradient is linear along the step except where rows cross ε.
            shift = misfit.influence(residual - length * change) - pull
            slack = comm.norm(shift - length * (misfit.influence(residual - change) - pull))
            slack += abs(1 - length) * fit.slack if length != 1 else 0.0
            if not slack <= 0.1 * comm.norm(shift):
                length, gradient, slack = (1.0, tried, 0.0) if 0.65 <= best <= 1.6 else (length, None, 0.0)
        u = np.clip(fit.u + length * step, self.lower, self.upper) if self.bounded else fit.u + length * step
        if self.support is not None and self.bounded:
            u = self.support(u)
        moved = replace(fit, u=u, fitted=added(fit.fitted, length, change), slack=slack, fresh=False)
        if gradient is None or not 0 < length < _LONGEST_BLEND:
            return replace(moved, gradient=None), best
        return self._measured(moved, gradient), best

    def _best_length(self, misfit: Misfit, residual: Array, pull: Array, change: Array) -> float:
        comm = self.geometry.operator.comm
        fall = comm.dot(pull, change)
        if not fall > 0:
            return 0.0
        if misfit.quadratic:
            return fall / (comm.dot(change, change) or math.inf)
        return minimise(lambda t: -comm.dot(misfit.influence(residual - t * change), change), -fall, 1.0)

    def _within(self, u: Array, step: Array) -> Array:
        return np.clip(step, self.lower - u, self.upper - u) if self.bounded else step

    def _reach(self, u: Array, step: Array) -> float:
        """The multiple of the step at which it meets a bound."""
        if not self.bounded:
            return math.inf
        moving = step != 0
        room = np.where(step > 0, self.upper, self.lower) - u
        return max(float((room[moving] / step[moving]).min(initial=math.inf)), 1.0)

    def effective(self, u: Array, gradient: Array) -> Array:
        """The part of the gradient that the bounds and the support let u follow."""
        if self.bounded:
            curvature = np.where(self.geometry.norms > 0, self.geometry.norms**2, 1)
            gradient = np.clip(gradient, curvature * (self.lower - u), curvature * (self.upper - u))
        return gradient if self.support is None else self.support(gradient)

    def _measured(self, fit: Fit, gradient: Array) -> Fit:
        """Takes the new gradient, and finds the next direction by the rule of Hestenes and Stiefel."""
        geometry = self.geometry
        usable = self.effective(fit.u, gradient)
        descent = geometry.column_scale * usable if self.constrained else geometry.project_columns(usable)
        direction = descent = descent if self.support is None else self.support(descent)
        if fit.direction is not None and fit.gradient is not None:
            previous = fit.direction
            if self.bounded:
                previous = previous * ((fit.u > self.lower) & (fit.u < self.upper))
            turn = fit.gradient - gradient
            if (curvature := dot(previous, turn)) > 0:
                direction = max(-dot(descent, turn) / curvature, 0.0) * previous
                direction += descent
            if dot(direction, usable) <= 0:
                direction = descent
        pull = math.sqrt(max(dot(usable, descent), 0.0))
        size = fit.data_size
        if not (size and fit.misfit.quadratic):
            size = optimality.data_size(geometry.operator.comm, fit.misfit, self.b, self.b - fit.fitted)
        return replace(
            fit,
            gradient=gradient,
            descent=descent,
            direction=direction,
            gauge=(fit.gauge.corrected(pull) if fit.fresh else fit.gauge).observe(fit.u, pull),
            data_size=size,
            measure=optimality.misfit_gradient(usable, fit.u, geometry.norms, size),
        )

    def _relative(self, fit: Fit) -> Callable[[Array], float]:
        """The size of a change in u over that of u, both as they are and with the columns scaled."""
        norms, least = self.geometry.norms, _NEGLIGIBLE * fit.data_size
        plain, scaled = norm(fit.u) + least * reciprocal(norms).max(), norm(norms * fit.u) + least

        factor = self.geometry.factor
        rows = (
            None if factor is None or self.support is not None or self.geometry.relaxed else factor.stand_in
        )

        def relative(change: Array) -> float:
            if rows is not None:  # Stage 2 replaces the part in the null space.
                return ratio(norm(multiply(change, rows.T)), plain)
            return max(ratio(norm(change), plain), ratio(norm(norms * change), scaled))

        return relative

    def error(self, fit: Fit) -> float:
        """An estimate of the relative error in u."""
        assert fit.descent is not None
        relative = self._relative(fit)
        direct = relative(fit.descent)
        if not (fit.leaps or (self.geometry.exact and not self.constrained)):
            direct /= self.geometry.evenness
        if fit.leaps:
            return max(direct, fit.leap)
        return direct if self.direct(fit) else max(direct, fit.gauge.error(fit.u, relative))

    def direct(self, fit: Fit) -> bool:
        """Whether each step goes all the way to the solution, up to rounding."""
        return self.geometry.exact and fit.misfit.quadratic and not self.constrained

    def balanced(self, fit: Fit) -> bool:
        assert fit.gradient is not None
        usable = self.effective(fit.u, fit.gradient)
        norms, tol = self.geometry.norms, self.geometry.settings.tol
        return optimality.balanced(usable, fit.u, norms, fit.data_size, fit.misfit, min(tol, 1e-3))

    def solved(self, fit: Fit, goal: float, accurate: bool) -> bool:
        """Whether the gradient is small and, if u itself must be `accurate`, its estimated error too."""
        if not (fit.measure <= goal and self.balanced(fit)):
            return False
        if not fit.gauge.size or not (accurate or self.direct(fit)):
            return True
        return fit.leaps > 0 or ((self.direct(fit) or fit.gauge.seasoned) and self.error(fit) <= goal)

    def exhausted(self, fit: Fit) -> bool:
        """Whether further steps gain nothing."""
        gauge = fit.gauge
        if self.direct(fit):
            return gauge.idle >= 2 or not gauge.size
        if fit.measure <= optimality.floor(len(fit.u)):
            return gauge.idle >= max(15, gauge.best_step // 4) or not gauge.size
        tol = self.geometry.settings.tol
        if gauge.idle >= max(50, gauge.best_step // 2) and fit.measure <= 1e-3 * tol and self.balanced(fit):
            return self.error(fit) <= 0.01 * tol or gauge.idle >= max(1500, 3 * gauge.best_step)
        return gauge.idle >= max(1500, 3 * gauge.best_step)
