"""What a solver needs to know of an objective f."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, norm, reciprocal


@dataclass(frozen=True)
class ObjectiveSpec:
    """An objective as the user asked for it. A parameter that is None is to be chosen from the data."""

    name: str = "l2"
    lam: float | None = None
    eps: float | None = None
    tau: float | None = None
    groups: Array | None = None
    """For each column, the number of its group, from 0."""
    shape: tuple[int, ...] | None = None
    """Of x as an array in C order."""
    lower: Any = -math.inf
    upper: Any = math.inf
    """Each a number, or an array with one for each entry."""
    total: float | None = None
    summands: Any = 1.0
    """The constraint Σ summands · x = total. The summands are positive: a number, or one for each entry."""

    @cached_property
    def bounded(self) -> bool:
        return bool(np.any(self.lower > -math.inf) or np.any(self.upper < math.inf))

    @property
    def constrained(self) -> bool:
        return self.bounded or self.total is not None

    def unconstrained(self) -> "ObjectiveSpec":
        return replace(self, lower=-math.inf, upper=math.inf, total=None, summands=1.0)

    def on_columns(self, chosen: Array) -> "ObjectiveSpec":
        """The least norm within the same constraints, for an x that is zero in all other entries."""
        given = {"lower": self.lower, "upper": self.upper, "summands": self.summands}
        return ObjectiveSpec(
            total=self.total, **{name: v[chosen] if np.ndim(v) else v for name, v in given.items()}
        )


class Objective(ABC):
    """A strongly convex f, restricted to the bounds of its spec."""

    parameters: tuple[str, ...] = ()
    """The fields of the spec that it reads and can choose from the data."""
    entrywise = False
    """Whether each entry of ∇f*(v) depends on that entry of v alone."""
    selective = False
    """Whether it makes x exactly sparse or of low rank, so that `support` has a meaning."""
    takes_bounds = True
    lipschitz = 1.0
    """Of ∇f*."""

    def __init__(self, spec: ObjectiveSpec) -> None:
        self.spec = spec
        self.lam = spec.lam or 0.0

    @classmethod
    def is_settled(cls, spec: ObjectiveSpec) -> bool:
        return all(getattr(spec, name) is not None for name in cls.parameters)

    @classmethod
    def settle(cls, spec: ObjectiveSpec, size: float, n: int) -> ObjectiveSpec:
        """Fills in the automatic parameters from `size` = ‖ŷ‖² / dual_norm(Aᴴŷ), which has the units of x."""
        return replace(spec, lam=size) if "lam" in cls.parameters and spec.lam is None else spec

    @classmethod
    def dual_norm(cls, spec: ObjectiveSpec, v: Array) -> float:
        """The norm that is dual to the sparsity term."""
        return norm(v)

    @abstractmethod
    def value(self, x: Array) -> float:
        """f(x)."""

    @abstractmethod
    def primal(self, v: Array) -> Array:
        """x = ∇f*(v). It may return v itself."""

    @abstractmethod
    def derivative(self, v: Array, directions: Array) -> Array:
        """The derivative of ∇f* at v along each row of `directions`. It is linear over the reals only."""

    def subgradient(self, x: Array) -> Array:
        """Of the sparsity term without λ, and zero off the support."""
        return x * reciprocal(np.abs(x))

    def support(self, x: Array) -> Callable[[Array], Array]:
        """The orthogonal projection onto the vectors that are as simple as x."""
        used = x != 0
        return lambda v: v * used

    def complexity(self, x: Array) -> int:
        """The degrees of freedom in x."""
        return int(np.count_nonzero(x))

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.spec.lower, self.spec.upper) if self.spec.bounded else x
