"""Damped semismooth Newton steps for stage 2 on a stand-in, where conjugate gradients are slow."""

from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import Array, dot, multiply
from gerk_cli.functions import Objective
from gerk_cli.solvers.accelerated.costs import STEP_OVERHEAD
from gerk_cli.solvers.accelerated.geometry import Geometry

_PATIENCE = 100
_STEPS_NEEDED = 15
"""Conjugate gradients get the time of this many Newton steps first."""


@dataclass(frozen=True)
class DualNewton:
    geometry: Geometry
    objective: Objective
    noise: float

    @property
    def _shape(self) -> tuple[int, int]:
        """Of the stand-in as a real matrix."""
        parts = 2 if self.geometry.dtype.kind == "c" else 1
        return parts * self.geometry.stand_in.m, parts * self.geometry.stand_in.n

    @property
    def _bytes(self) -> int:
        rank, n = self._shape
        return 8 * rank * ((4 if self.objective.entrywise else 10) * n + 3 * rank)

    def due(self, iterations: int) -> bool:
        rank, n = self._shape
        worth = (2 * rank * rank * n + rank**3 + 200 * rank * n) / (15 * rank * n + 2 * STEP_OVERHEAD)
        return iterations >= max(_PATIENCE, _STEPS_NEEDED * worth) and self.geometry.costs.affordable(
            self._bytes
        )

    def step(self, v: Array, y: Array, gap: Array, shift: float, damping: float) -> tuple[Array, Array]:
        """The direction p, and Bᴴp."""
        operator = self.geometry.operator
        with operator.workspace.borrow("a Newton step", self._bytes):
            return operator.observer.wait(lambda: self._solve(v, y, gap, shift, damping))

    def _solve(self, v: Array, y: Array, gap: Array, shift: float, damping: float) -> tuple[Array, Array]:
        assert self.geometry.factor is not None and self.geometry.factor.stand_in is not None
        rows, squares = self.geometry.factor.stand_in, self.geometry.stand_in_squares
        images = rows.conj()
        if v.dtype.kind == "c":
            images = np.stack([images, 1j * images], axis=1).reshape(-1, len(v))
            squares = np.repeat(squares, 2)
        hessian = self.objective.derivative(v, images).view(np.float64) @ images.view(np.float64).T
        if self.noise:
            # δ‖y‖ bends across y only.
            flat = y.view(np.float64)
            hessian -= (shift - self.geometry.settings.damp**2) / dot(y, y) * np.outer(flat, flat)
        scale = 1 / np.sqrt(self.objective.lipschitz * squares + shift)
        hessian *= scale * scale[:, None]
        hessian[np.diag_indices(len(scale))] += shift * scale**2 + damping * (1 - shift * scale**2) + 1e-14
        direction = (scale * np.linalg.solve(hessian, scale * gap.view(np.float64))).view(v.dtype)
        return direction, multiply(direction.conj(), rows).conj()

    @staticmethod
    def next_damping(damping: float, length: float) -> float:
        if length < 0.3:
            return min(4 * damping, 1.0)
        return max(damping / (1 if length < 0.8 else 4 * min(length, 5)), 1e-14)
