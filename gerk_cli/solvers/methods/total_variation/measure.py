"""How far an x is from minimising F(x) = G(b − Ax) + α Σ|∇x| + μ/2 ‖x‖² within bounds.

x is optimal if and only if some field p with |p| ≤ α meets two conditions:

    ⟨p, ∇x⟩ = α Σ|∇x|                        p points along every edge of x
    r = Aᴴ∇G(b − Ax) − μx − ∇ᵀp = 0          the data and the penalty balance, except where x presses on a bound

For any such p, F(x) − F(x*) ≤ (α Σ|∇x| − ⟨p, ∇x⟩) + ⟨r, x* − x⟩. So any p gives a valid measure of x.
"""

from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, dot, norm, ratio
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators.differences import Differences, lengths

_FLAT = 1e-7
"""Differences below this share of x are measured against that share, as they are mostly rounding error."""
_FAINT = 1e-9
"""The same for a penalty that is this weak beside the data."""


class Measure(NamedTuple):
    gap: float
    """α Σ|∇x| − ⟨p, ∇x⟩ over the objective, in which an outlier counts as a residual of ε."""
    imbalance: float
    """The larger of ‖D⁻¹r‖ / (‖b‖ + ‖Dx‖), as for least squares, and ‖D⁻¹r‖² / ‖D⁻¹(μx + ∇ᵀp)‖².

    With a small α, any x that fits b passes the first. The second follows the relative excess of F.
    """
    descent: float
    """½‖D⁻¹r‖² over the objective: L times what a plain step would gain."""

    @property
    def optimality(self) -> float:
        return max(self.gap, self.imbalance)


class Penalty(NamedTuple):
    grid: Differences
    bounds: ObjectiveSpec
    alpha: float
    mu: float

    def measure(self, x: Array, p: Array, g: Array, D: Array, misfit: float, b_norm: float) -> Measure:
        """`g` is Aᴴ∇G(b − Ax), and `misfit` is ½‖∇G(b − Ax)‖²."""
        edges = self.grid.forward(x)
        variation = self.alpha * float(lengths(edges).sum())
        objective = misfit + variation + self.mu * dot(x, x) / 2 + _FLAT * self.alpha * float(np.abs(x).sum())
        gap = ratio(max(variation - dot(p, edges), 0.0), objective)

        force = self.mu * x + self.grid.adjoint(p)
        r = g - force
        if self.bounds.bounded:
            r[((x <= self.bounds.lower) & (r < 0)) | ((x >= self.bounds.upper) & (r > 0))] = 0
        excess, size = norm(r / D), b_norm + norm(D * x)
        share = min(ratio(excess, norm(force / D) + _FAINT * size), 1.0)
        imbalance = max(ratio(excess, size), share**2)
        return Measure(gap, imbalance, ratio(excess**2 / 2, objective))
