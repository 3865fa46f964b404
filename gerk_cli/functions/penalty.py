"""The penalty αR(x) of `--alpha`, within the constraints, and its proximal map.

R is f itself for `l2` and `huber`. For the others it is their norm, plus ‖x‖²/(2λ) if λ is given.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.functions.objective import ObjectiveSpec
from gerk_cli.functions.registry import OBJECTIVES, make_objective


def is_diagonal(spec: ObjectiveSpec, like: Array) -> bool:
    """Whether the derivative of the proximal map is a diagonal matrix, for vectors of this type."""
    return OBJECTIVES[spec.name].entrywise and spec.total is None and not np.iscomplexobj(like)


@dataclass(frozen=True)
class Penalty:
    spec: ObjectiveSpec
    alpha: float
    n: int
    """The entries that it acts on. Any that follow, as for an intercept, are free."""
    subspace: Callable[[Array], Array] | None = None
    """A projection, within whose range x must stay."""

    @property
    def selects_columns(self) -> bool:
        """Whether a column is left out exactly while its score is below α."""
        kind = OBJECTIVES[self.spec.name]
        return kind.selective and kind.takes_bounds and self.spec.total is None

    def at(self, alpha: float) -> "Penalty":
        return replace(self, alpha=alpha)

    def on(self, chosen: Array) -> "Penalty":
        """For some entries in rising order, when all others are zero."""
        own = chosen[chosen < self.n]
        if len(own) == self.n:
            return self
        spec, part = self.spec, self.spec.on_columns(own)
        groups = None if spec.groups is None else np.unique(spec.groups[own], return_inverse=True)[1]
        return Penalty(replace(spec, lower=part.lower, upper=part.upper, groups=groups), self.alpha, len(own))

    def on_support(self, x: Array) -> "Penalty":
        """No penalty, but only what is as simple as x: the problem of a refit."""
        spec, x = self.spec, x[: self.n]
        project = make_objective(replace(spec.unconstrained(), lam=1.0)).support(x)
        if np.iscomplexobj(x) or not OBJECTIVES[spec.name].takes_bounds:
            return Penalty(ObjectiveSpec(), 0.0, self.n, project)
        used = project(np.ones(self.n)) != 0
        lower, upper = np.where(used, spec.lower, 0.0), np.where(used, spec.upper, 0.0)
        return Penalty(
            ObjectiveSpec(lower=lower, upper=upper, total=spec.total, summands=spec.summands), 0.0, self.n
        )

    def metric(self, D: Array) -> Array:
        """The squares of the column norms D, averaged over entries that the proximal map cannot tell apart."""
        q, spec = D**2, self.spec
        if spec.total is not None or self.subspace or spec.name in ("huber", "nuclear"):
            q[: self.n] = q[: self.n].mean()
        elif spec.groups is not None:
            q[: self.n] = (np.bincount(spec.groups, q[: self.n]) / np.bincount(spec.groups))[spec.groups]
        return q

    def scores(self, gradient: Array) -> Array:
        """For each entry that is zero, the α below which it would move, given the direction of descent."""
        spec, own = self.spec, gradient[: self.n]
        if spec.bounded:
            own = np.where(np.where(own > 0, spec.upper, spec.lower) == 0, 0.0, own)
        if spec.groups is not None:
            sizes = np.sqrt(np.bincount(spec.groups, np.abs(own) ** 2))[spec.groups]
        elif spec.name == "l1-split":
            sizes = np.maximum(np.abs(own.real), np.abs(own.imag))
        else:
            sizes = np.abs(own)
        return np.r_[sizes, np.zeros(len(gradient) - self.n)]

    def simplest(self, like: Array) -> Array:
        """The x of least norm within the constraints."""
        constraints = Penalty(self.spec.on_columns(np.arange(self.n)), 0.0, self.n)
        return Proximal(constraints, np.ones(len(like)))(np.zeros_like(like))


class Proximal:
    """The map from u to the x that minimises αR(x) + ½⟨x, qx⟩ − ⟨u, x⟩, for a q in proportion to `Penalty.metric`.

    Up to a change of scale that is ∇f*, for an f of the same kind with other parameters.
    """

    def __init__(self, penalty: Penalty, q: Array) -> None:
        spec, alpha, n = penalty.spec, penalty.alpha, penalty.n
        self._penalty, self._free = penalty, q[n:]
        self._inward: float = 1.0
        self._outward: Any = 1.0
        if spec.name == "huber":
            assert spec.tau is not None
            self._inward, spec = alpha, replace(spec, tau=spec.tau + q[0] / alpha)
        else:
            quadratic = 1.0 if spec.name == "l2" else 1 / (spec.lam or np.inf)
            self._outward = scale = q[:n] + alpha * quadratic
            if spec.bounded:
                spec = replace(spec, lower=spec.lower * scale, upper=spec.upper * scale)
            spec = replace(spec, lam=alpha, total=spec.total and spec.total * scale[0])
        self._f = make_objective(spec)

    def __call__(self, u: Array) -> Array:
        spec, n = self._penalty.spec, self._penalty.n
        scaled = self._f.primal(self._inner(u[:n]))
        x = scaled / self._outward
        if spec.bounded:
            # The change of scale must not leave an entry a rounding error away from its bound.
            x = np.where(scaled == self._f.spec.lower, spec.lower, x)
            x = np.where(scaled == self._f.spec.upper, spec.upper, x)
        return np.concatenate([x, u[n:] / self._free])

    def derivative(self, u: Array, directions: Array) -> Array:
        """At u, along each row of `directions`."""
        n = self._penalty.n
        rates = self._f.derivative(self._inner(u[:n]), self._inner(directions[:, :n])) / self._outward
        return np.concatenate([rates, directions[:, n:] / self._free], axis=1) if len(self._free) else rates

    def slopes(self, u: Array) -> Array | None:
        """The diagonal of the derivative, if it has nothing else."""
        if self._penalty.subspace or not is_diagonal(self._penalty.spec, u):
            return None
        return self.derivative(u, np.ones((1, len(u))))[0]

    def moving(self, u: Array) -> Array:
        """The numbers of the entries of x that a small change of u can move."""
        unaligned = np.exp(1j * np.arange(1, len(u) + 1)) if np.iscomplexobj(u) else np.cos(np.arange(len(u)))
        return np.flatnonzero(self.derivative(u, unaligned[None])[0])

    def _inner(self, v: Array) -> Array:
        if (project := self._penalty.subspace) is not None:
            return np.apply_along_axis(project, -1, v)
        return v if self._inward == 1 else v / self._inward
