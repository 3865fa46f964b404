"""Bounds and a sum in the interior-point method (Nocedal and Wright 2006, section 16.6).

The finite bounds are Eᵀx − limits = p ≥ 0, where each column of E has a single entry, 1 or −1. They and ⟨a, x⟩ = total
add Ez + νa to the gradient, and zp = μ to the central path. An iterate need not meet them before the end.
"""

import numpy as np

from gerk_cli.arrays import Array, norms
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.hessians import Solve


class Barrier:
    def __init__(self, spec: ObjectiveSpec, column_norms: Array) -> None:
        self.region = region = Feasible(spec, column_norms)
        self.column_norms, self.total = column_norms, spec.total
        # Nothing would hold back an entry that A does not see, and the barrier would push it ever further.
        seen = (column_norms > 0) | region.summed
        self.below, self.above = (np.flatnonzero(np.isfinite(v) & seen) for v in (region.lower, region.upper))
        self.limits = np.r_[region.lower[self.below], -region.upper[self.above]]
        self.D = region.D[np.r_[self.below, self.above]]

    def first_slacks(self, x: Array, least: Array) -> Array:
        """`least` is in the units of b."""
        return np.maximum(self._gathered(x) - self.limits, least / self.D)

    def curvature(self, z: Array, p: Array) -> Array | None:
        """The diagonal of E (z/p) Eᵀ."""
        return self._scattered(z / p, 1.0) if len(self.limits) else None

    def force(self, z: Array, nu: Array) -> Array:
        return self._scattered(z, -1.0) + nu * self.region.w

    def step(
        self, x: Array, z: Array, p: Array, nu: Array, zp: Array | float, descent: Array, solve: Solve
    ) -> tuple[Array, Array, Array, Array]:
        """Newton's dx, dz, dp and dν towards z·p = zp. `descent` is what the rows give to the right-hand side."""
        excess = self._gathered(x) - self.limits - p
        dx, dnu = solve(descent + self.force((zp - z * excess) / p, nu)), np.zeros_like(nu)
        if self.total is not None:
            a = self.region.w
            rates = solve(np.broadcast_to(a, x.shape))
            dnu = ((self.total - (x + dx) @ a) / (rates @ a))[:, None]
            dx = dx + dnu * rates
        dp = self._gathered(dx) + excess
        return dx, (zp - z * dp) / p - z, dp, dnu

    def violation(self, x: Array, p: Array) -> Array:
        """Of the constraints, in the units of b. The rounding of a distant bound does not count."""
        gaps = self._gathered(x) - self.limits
        violation = norms(self.D * np.maximum(np.abs(gaps - p) - 1e-14 * p, 0))
        if self.total is None:
            return violation
        return violation + np.abs(x @ self.region.w - self.total) / np.linalg.norm(
            self.region.w / self.region.D
        )

    def pressure(self, z: Array, p: Array, level: Array) -> Array:
        """Multiplier over slack, without units: large at a lower bound that holds, and negative at an upper one."""
        return self._scattered(z / self.D * level / (p * self.D), -1.0)

    def _gathered(self, x: Array) -> Array:
        """Eᵀx."""
        return np.c_[x[:, self.below], -x[:, self.above]].real

    def _scattered(self, z: Array, sign: float) -> Array:
        """Ez for the sign −1, and |E|z for 1."""
        total = np.zeros((len(z), len(self.column_norms)))
        total[:, self.below] = z[:, : len(self.below)]
        total[:, self.above] += sign * z[:, len(self.below) :]
        return total
