"""A sparse factor as the model of the active-set method. It polishes an x that has the right entries at their bounds.

A solve is one Newton step in the entries that are not pinned. The factor F has a small shift, so it amplifies rounding
errors along a null space. The product F AᵀA removes what lies there and keeps the rest, which also tests the rank.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, ratios
from gerk_cli.operators.response import Response
from gerk_cli.solvers import optimality
from gerk_cli.solvers.methods.active_set.method import Solved
from gerk_cli.solvers.methods.active_set.moves import CLEAR
from gerk_cli.solvers.methods.active_set.on_gram import Squared

Factor = Callable[[Array], Callable[[Array], Array]]
"""Takes a shift, and gives the solve for AᵀA + diag(shift)."""

_HELD = EPS**-2
"""A shift that takes a column of norm 1 out of the factor."""
_FILTERS = 4
"""Each leaves a hundredth of what rounding has put into the null space."""
_MISSED = 1e-6
"""The share of a random vector that may be lost to rounding. A null space of one dimension takes about n^(−1/2)."""


@dataclass
class SparseFace(Squared):
    """For a block of one right-hand side."""

    factor: Factor
    seed: int

    def solve(self, x: Array, g: Array, free: Array, sizes: Array, rhs: Array) -> Solved:
        region, D = self.region, self.region.D
        unsure = np.maximum(region.optimality(x, g, sizes), optimality.ROUNDING) * (sizes + norms(D * x))
        pinned = region.multipliers(x, g) > CLEAR * unsure[:, None]
        shifted = self.factor(_HELD * D**2 * pinned[0])

        def solve(v: Array) -> Array:
            return shifted(v * ~pinned) * ~pinned

        step, rates = np.split(solve(np.r_[g, region.w[None]]), 2)
        missed = probe = np.random.default_rng(self.seed).standard_normal(x.shape) / D * ~pinned
        for _ in range(_FILTERS):
            step, found = np.split(solve(-self.A.apply(np.r_[step, missed], Response())[1]), 2)
            missed = missed - found
        if region.summed:
            step = step - ratios(step @ region.w, rates @ region.w)[:, None] * rates
        unique = norms(D * missed) <= _MISSED * norms(D * probe)
        return Solved(x + step, ~pinned, pinned, unique, step)
