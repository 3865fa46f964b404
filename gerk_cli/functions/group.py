"""λ Σ‖x_G‖ + ½‖x‖², which switches whole groups of entries off."""

from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import Array, dot, reciprocal
from gerk_cli.functions.objective import Objective, ObjectiveSpec

_BISECTIONS = 60


def _group_norms(groups: Array | None, v: Array) -> Array:
    assert groups is not None
    return np.sqrt(np.bincount(groups, np.abs(v) ** 2))


class Group(Objective):
    parameters = ("lam",)
    selective = True

    def __init__(self, spec: ObjectiveSpec) -> None:
        super().__init__(spec)
        assert spec.groups is not None
        self.groups = spec.groups

    @classmethod
    def dual_norm(cls, spec: ObjectiveSpec, v: Array) -> float:
        return float(_group_norms(spec.groups, v).max())

    def value(self, x: Array) -> float:
        return self.lam * float(_group_norms(self.groups, x).sum()) + dot(x, x) / 2

    def primal(self, v: Array) -> Array:
        return self.clip(self._shrinkage(v)[self.groups] * v)

    def _shrinkage(self, v: Array) -> Array:
        """For each group the θ with x_G = clip(θ v_G), which solves θ = ‖x_G‖ / (‖x_G‖ + λ)."""
        # Bounds at zero act on the direction of v alone. Where no other bound is met, θ has a closed form.
        inward = v if not self.spec.bounded else np.where(self.clip(v) == 0, 0.0, v)
        sizes = _group_norms(self.groups, inward)
        theta = np.maximum(sizes - self.lam, 0) * reciprocal(sizes)
        if np.array_equal(self.clip(x := theta[self.groups] * inward), x):
            return theta
        low = np.zeros(self.groups.max() + 1)
        for halving in range(1, _BISECTIONS + 1):
            middle = low + 0.5**halving
            sizes = _group_norms(self.groups, self.clip(middle[self.groups] * v))
            low = np.where(middle * (sizes + self.lam) <= sizes, middle, low)
        return low

    def derivative(self, v: Array, directions: Array) -> Array:
        theta = self._shrinkage(v)
        x = self.clip(theta[self.groups] * v)
        free = x == theta[self.groups] * v
        sizes = _group_norms(self.groups, x)
        # The inverse, by Sherman and Morrison, of f's Hessian I/θ − λ xxᴴ/‖x‖³ on the free entries.
        unit = free * x * reciprocal(sizes)[self.groups]
        complement = 1 - theta
        gain = theta * complement * reciprocal(1 - complement * _group_norms(self.groups, unit) ** 2)
        radial = np.array([np.bincount(self.groups, row) for row in (unit.conj() * directions).real])
        return free * theta[self.groups] * directions + (gain * radial)[:, self.groups] * unit

    def subgradient(self, x: Array) -> Array:
        return x * reciprocal(_group_norms(self.groups, x))[self.groups]

    def support(self, x: Array) -> Callable[[Array], Array]:
        used = (_group_norms(self.groups, x) > 0)[self.groups]
        return lambda v: v * used
