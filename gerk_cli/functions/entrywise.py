"""Objectives that treat every entry of x alike and apart."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gerk_cli.arrays import Array, dot, reciprocal
from gerk_cli.functions.objective import Objective, ObjectiveSpec


class Entrywise(Objective):
    """An f for which |∇f*(v)| grows with slope `inner` up to |v| = `threshold`, and with slope `outer` beyond."""

    entrywise = True
    split = False
    """Whether real and imaginary parts count as entries of their own."""

    @property
    @abstractmethod
    def profile(self) -> tuple[float, float, float]:
        """(threshold, inner, outer)."""

    @classmethod
    def _entries(cls, v: Array) -> Array:
        return np.ascontiguousarray(v).view(np.float64) if cls.split and np.iscomplexobj(v) else v

    @classmethod
    def dual_norm(cls, spec: ObjectiveSpec, v: Array) -> float:
        return float(np.abs(cls._entries(v)).max(initial=0.0))

    def primal(self, v: Array) -> Array:
        return self.clip(self._unbounded(self._entries(v))).view(v.dtype)

    def _unbounded(self, v: Array) -> Array:
        threshold, inner, outer = self.profile
        if threshold == 0:
            return v if outer == 1 else outer * v
        if np.iscomplexobj(v):
            size = np.maximum(np.abs(v), threshold)
            return (outer * (size - threshold) + inner * threshold) / size * v
        within = np.clip(v, -threshold, threshold)
        return outer * (v - within) + inner * within if inner else v - within

    def derivative(self, v: Array, directions: Array) -> Array:
        threshold, inner, outer = self.profile
        entries, along = self._entries(v), self._entries(directions)
        x, size = self._unbounded(entries), np.abs(entries)
        slope = np.where(size >= threshold, outer, inner)
        if not np.iscomplexobj(entries):
            return (slope * (self.clip(x) == x) * along).view(v.dtype)
        turn = np.where(size > threshold, np.abs(x) * reciprocal(size), slope)
        unit = entries * reciprocal(size)
        return turn * along + (slope - turn) * unit * (unit.conj() * along).real

    def subgradient(self, x: Array) -> Array:
        return super().subgradient(self._entries(x)).view(x.dtype)

    def support(self, x: Array) -> Callable[[Array], Array]:
        used = self._entries(x) != 0
        return lambda v: (self._entries(v) * used).view(v.dtype)


class L2(Entrywise):
    """½‖x‖²"""

    profile = (0.0, 1.0, 1.0)

    def value(self, x: Array) -> float:
        return dot(x, x) / 2


class L1(Entrywise):
    """λ‖x‖₁ + ½‖x‖²"""

    parameters = ("lam",)
    selective = True

    @property
    def profile(self) -> tuple[float, float, float]:
        return self.lam, 0.0, 1.0

    def value(self, x: Array) -> float:
        return self.lam * float(np.abs(self._entries(x)).sum()) + dot(x, x) / 2


class L1Split(L1):
    """λ(‖Re x‖₁ + ‖Im x‖₁) + ½‖x‖²"""

    split = True


class Huber(Entrywise):
    """r_ε(x) + τ/2 ‖x‖²"""

    parameters = ("eps", "tau")

    def __init__(self, spec: ObjectiveSpec) -> None:
        super().__init__(spec)
        assert spec.eps is not None and spec.tau is not None
        self.eps, self.tau = spec.eps, spec.tau
        self.lipschitz = 1 / self.tau

    @classmethod
    def settle(cls, spec: ObjectiveSpec, size: float, n: int) -> ObjectiveSpec:
        # τ = 1/λ makes it a smoothed l1; the n entries within ε then carry at most 1% of ‖x‖₁.
        return replace(spec, eps=spec.eps or 0.01 * size / n, tau=spec.tau or 1 / size)

    @property
    def profile(self) -> tuple[float, float, float]:
        return 1 + self.tau * self.eps, 1 / (1 / self.eps + self.tau), 1 / self.tau

    def value(self, x: Array) -> float:
        size = np.abs(x)
        within = np.minimum(size, self.eps)
        return dot(within, within) / (2 * self.eps) + float((size - within).sum()) + self.tau * dot(x, x) / 2
