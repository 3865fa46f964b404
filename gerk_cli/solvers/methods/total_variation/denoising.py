"""Minimise ½‖x − y‖²_W − ⟨g, x⟩ + α Σ|∇x| within bounds, for W = diag(w) + uuᵀ.

The fast gradient projection of Beck and Teboulle (2009) on the dual, whose unknowns are a field p with |p| ≤ α, and
a number s for the term of rank one.

    x(p, s) = clip(y + (g − ∇ᵀp − su) / w)
    repeat, with Nesterov's momentum
        p = the nearest field to p + σ∇x(p, s) with |p| ≤ α
        s = s + σ′(uᵀ(x(p, s) − y) − s)
    solve s = uᵀ(x(p, s) − y) by Newton's method, since W may be very stiff along u

Along a line, dynamic programming gives the best p for the present s at once.
"""

import numpy as np

from gerk_cli.arrays import Array, dot
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators.differences import Differences
from gerk_cli.solvers.methods.total_variation import kernels
from gerk_cli.system.observer import Observer

_ENTRIES_BETWEEN_CHECKS = 10_000_000


class Denoiser:
    def __init__(
        self, grid: Differences, spec: ObjectiveSpec, w: Array, u: Array, observer: Observer
    ) -> None:
        self.grid, self.w, self.u, self._observer = grid, w, u, observer
        self._reach = 1 / w
        # By Gershgorin's theorem for ∇ diag(1/w) ∇ᵀ, these steps are safe.
        self._sigma = kernels.FIELD_SHARE / (2 * grid.axes * (self._reach + grid.largest_next(self._reach)))
        self._lower, self._upper = (np.full(grid.n, bound, float) for bound in (spec.lower, spec.upper))
        # Bounds that are the same for all entries only clip the solution without them, and leave its p as it is.
        self._on_a_line = (
            grid.axes == 1 and np.isrealobj(u) and not (np.ndim(spec.lower) or np.ndim(spec.upper))
        )
        self._u_planes, self._stiffness = _planes(u), dot(u, self._reach * u)

    def square(self, a: Array, b: Array) -> float:
        """⟨a, Wb⟩."""
        return dot(a, self.w * b) + dot(self.u, a) * dot(self.u, b)

    def __call__(
        self, y: Array, g: Array, alpha: float, p: Array, s_start: float, steps: int
    ) -> tuple[Array, Array, float]:
        """x, p and s after so many steps from the given ones."""
        grid, v, u_y = self.grid, y + self._reach * g, dot(self.u, y)
        s = np.full(2, s_start)
        if self._on_a_line:
            p = self._exact(v - s[0] * self._reach * self.u, alpha)
        field, v = _planes(p), _planes(v)
        ahead, x, room = field.copy(), np.empty_like(v), np.empty(kernels.CHUNK)
        layout = (grid.n, len(v), grid.axes, grid.strides, grid.inside)
        metric = (self._reach, self._sigma, self._u_planes, self._stiffness)
        problem = (*layout, *metric, self._lower, self._upper, alpha, v, u_y)
        batch = max(_ENTRIES_BETWEEN_CHECKS // field.size, 1)
        for first in range(0, steps, batch):
            self._observer.check()
            last = min(first + batch, steps)
            kernels.dual_steps(*problem, first, last, field, ahead, s, x, room, last == steps)
        return _numbers(x), _numbers(field), float(s[0])

    def _exact(self, v: Array, alpha: float) -> Array:
        n = len(v)
        x, v = np.empty(n), v - v.mean()
        kernels.along_a_line(n, self.w, v, alpha, x, np.empty(n), *np.empty((3, 2 * n + 2)))
        return np.clip(np.cumsum(self.w * (x - v)), -alpha, alpha) * self.grid.inside


def _planes(values: Array) -> Array:
    """A copy, with the real and any imaginary part along a new first axis."""
    return np.array([values.real, values.imag] if np.iscomplexobj(values) else [values])


def _numbers(planes: Array) -> Array:
    return planes[0] if len(planes) == 1 else planes[0] + 1j * planes[1]
