"""The dual of stage 2, which its methods minimise:  φ(y) = f*(Aᴴy) − Re⟨ŷ, y⟩ + δ‖y‖ + d²‖y‖²/2.

The paper's x* is v = Aᴴy, and x = ∇f*(v). The negative gradient is h = ŷ − Ax − (δ/‖y‖ + d²) y, so every x is the
exact optimum for the data ŷ − h. A factor with the same row space may take the place of A.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, dot, ratios
from gerk_cli.functions import Objective
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.diagonal import Diagonal
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.line_search import minimise


class Point(NamedTuple):
    """What a pass shows of y."""

    iterate: Iterate
    h: Array
    z: Array
    """h, preconditioned."""
    image: Array
    """Aᴴz."""
    shift: Array
    """δ/‖y‖ + d²."""
    at_kink: Array
    """Where y = 0 under `--noise`, so that δ‖y‖ has no gradient."""


@dataclass(frozen=True)
class Dual:
    A: Operator
    P: Callable[[Array], Array]
    """About (AAᴴ)⁻¹. A diagonal one shares the pass, and any other takes a second."""
    objectives: Sequence[Objective]
    noise: Array
    """f and δ for each right-hand side."""
    damp: float

    def at(self, rhs: Array, target: Array, y: Array, v: Array) -> Point:
        A, noise, y_norms = self.A, self.noise[rhs], self.A.norms(y) if self.noise.any() else np.zeros(len(y))
        x = np.array([self.objectives[own].primal(row) for own, row in zip(rhs, v, strict=True)])
        at_kink = (noise > 0) & (y_norms == 0)
        shift = self.damp**2 + np.where(at_kink, 0, ratios(noise, y_norms))
        shifted = target - shift[:, None] * y if shift.any() else target
        if isinstance(self.P, Diagonal):
            scale = (
                np.where(at_kink[:, None], 1.0, self.P.scale(shift)) if at_kink.any() else self.P.scale(shift)
            )
            fit, image = A.gradient(x, shifted, scale)
            z = scale * (h := shifted - fit)
        else:
            z = self.P(h := shifted - (fit := A.forward(x)))
            image = A.adjoint(z)
        if at_kink.any():
            # The subgradient of least norm.
            outside = np.where(at_kink, np.maximum(1 - ratios(noise, A.norms(h)), 0), 1)[:, None]
            h, z, image = outside * h, outside * z, outside * image
        measure = optimality.feasibility(A.norms(h), x, A.survey().column_norms, A.norms(target))
        error = np.where(measure == 0, 0, np.nan)
        it = Iterate(x, measure, error, A.norms(target - fit), fit, parameters={"y": y, "v": v})
        return Point(it, h, z, image, shift, at_kink)

    def lengths(self, rhs: Array, it: Iterate, h: Array, p: Array, image: Array) -> Array:
        """The steps along p that minimise φ, where `image` is Aᴴp. They take no pass."""
        y, v, dots = it.parameters["y"], it.parameters["v"], self.A.dots
        sums = np.transpose([dots(h, p), dots(p, p), dots(y, p), dots(y, y)]).tolist()
        return np.array([self._length(*each) for each in zip(rhs, it.x, v, image, sums, strict=True)])

    def _length(self, rhs: int, x: Array, v: Array, image: Array, sums: list[float]) -> float:
        objective, noise, (hp, pp, yp, yy) = self.objectives[rhs], self.noise[rhs], sums
        curvature = (
            objective.lipschitz * dot(image, image) + (self.damp**2 + (noise / yy**0.5 if yy else 0)) * pp
        )
        if not (hp > 0 and 0 < curvature < math.inf):
            return 0.0

        def slope(t: float) -> float:
            # As a difference from t = 0, which keeps its accuracy when h is tiny.
            value = dot(objective.primal(v + t * image) - x, image) + self.damp**2 * t * pp - hp
            if noise and yy:
                old, new = math.sqrt(yy), math.sqrt(max(yy + t * (2 * yp + t * pp), 1e-30 * yy))
                value += noise * t * (pp - yp * (2 * yp + t * pp) / (old * (old + new))) / new
            return value

        return minimise(slope, -hp, hp / curvature)
