"""Newton steps for stage 1, where bounds or a small ε make conjugate gradients slow.

A step forms the Hessian in one pass and minimises the quadratic model within the bounds.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import Array, multiply, reciprocal
from gerk_cli.functions import Misfit
from gerk_cli.operators.gram import slab_bytes, visit_slabs
from gerk_cli.solvers.accelerated.costs import CHEAP
from gerk_cli.solvers.accelerated.geometry import Geometry

_PATIENCE = 30
"""The least number of iterations before the first step."""
_RIDGE = 1e-13
_MODEL_STEPS = 60


@dataclass(frozen=True)
class FitNewton:
    geometry: Geometry
    support: Callable[[Array], Array] | None
    bounded: bool

    @functools.cached_property
    def _columns(self) -> Array | None:
        """Those that a constrained u may use; None if its subspace is not spanned by columns."""
        used = self.geometry.norms > 0
        if self.support is None:
            return np.flatnonzero(used)
        marks = np.arange(1.0, len(used) + 1).astype(self.geometry.dtype)
        marks *= 1 + 1j if marks.dtype.kind == "c" else 1
        kept = self.support(marks)
        return np.flatnonzero(used & (kept != 0)) if ((kept == marks) | (kept == 0)).all() else None

    @property
    def _whitened(self) -> bool:
        return not self.bounded and self.support is None

    @functools.cached_property
    def _size(self) -> int:
        """The real unknowns of the model."""
        count = (
            self.geometry.known.rank
            if self._whitened
            else None
            if self._columns is None
            else len(self._columns)
        )
        return (count or 0) * (2 if self.geometry.dtype.kind == "c" else 1)

    @property
    def _worth(self) -> float:
        """The iterations that cost as much as a step."""
        costs, size = self.geometry.costs, self._size
        flop = (
            costs.m * (size * size + (2 * self._whitened * size + 50) * costs.n)
            + (20 if self.bounded else 2) * size**3
        )
        return flop * costs.field / costs.one_pass

    @property
    def _bytes(self) -> int:
        return 4 * 8 * self._size**2 + 8 * slab_bytes(self.geometry.operator)

    def due(self, iterations: int, quadratic: bool) -> bool:
        geometry = self.geometry
        if iterations < _PATIENCE or geometry.blocks_only or geometry.passes_left < 3:
            return False
        if self._whitened and (quadratic or not geometry.exact):
            return False
        return self._size > 0 and iterations >= self._worth and geometry.costs.affordable(self._bytes)

    def cheap(self) -> bool:
        """Whether a step takes no time to speak of."""
        costs = self.geometry.costs
        return self._size > 0 and self._worth * costs.one_pass <= CHEAP and costs.affordable(self._bytes)

    def pause(self) -> int:
        """The count of iterations to go on from, so that conjugate gradients get half of the time."""
        return max(math.ceil(max(_PATIENCE, self._worth) - self._worth - 2), 0)

    def step(
        self, misfit: Misfit, residual: Array, gradient: Array, damping: float, room: tuple[Array, Array]
    ) -> Array:
        geometry, columns = self.geometry, self._columns
        operator, factor = geometry.operator, geometry.factor
        with operator.workspace.borrow("a Newton step", self._bytes):
            if self._whitened:
                assert factor is not None
                hessian = self._hessian(lambda slab: slab @ factor.whitening, misfit, residual, damping)
                solution = operator.observer.wait(
                    lambda: np.linalg.solve(hessian, _real(factor.coordinates(gradient)))
                )
                return multiply(solution.view(gradient.dtype), factor.whitening.T)
            assert columns is not None
            norms = geometry.norms[columns]
            hessian = self._hessian(lambda slab: slab[:, columns] / norms, misfit, residual, damping)
            pull = _real(gradient[columns] / norms)
            step = np.zeros_like(gradient)
            if not self.bounded:
                step[columns] = (
                    operator.observer.wait(lambda: np.linalg.solve(hessian, pull)).view(step.dtype) / norms
                )
                return step
            low, high = room[0][columns], room[1][columns]
            scaled = operator.observer.wait(lambda: minimise_in_box(hessian, pull, low * norms, high * norms))
            step[columns] = np.select(
                [scaled <= low * norms, scaled >= high * norms], [low, high], scaled / norms
            )
            return step

    def _hessian(
        self, basis: Callable[[Array], Array], misfit: Misfit, residual: Array, damping: float
    ) -> Array:
        """Over the real and imaginary parts of the coordinates. An outlier resists only being turned."""
        across = np.broadcast_to(misfit.weights(residual), residual.shape)
        along = np.where(across < 1, misfit.tail + damping * (across - misfit.tail), 1)
        hessian = np.zeros((self._size, self._size))

        def add(numbers: Array, slab: Array) -> None:
            rows = basis(slab)
            if residual.dtype.kind == "c":
                part = residual[numbers]
                rows = rows.conj() * np.where(part == 0, 1, part * reciprocal(np.abs(part)))[:, None]
                turned = _real(1j * rows) * np.sqrt(across[numbers, None])
                hessian[:] += turned.T @ turned
            rows = _real(rows) * np.sqrt(along[numbers, None])
            hessian[:] += rows.T @ rows

        visit_slabs(self.geometry.operator, add, "factoring")
        hessian = self.geometry.operator.comm.sum(hessian)
        hessian[np.diag_indices(self._size)] += _RIDGE * hessian.diagonal() + 1e-200
        return hessian


def _real(values: Array) -> Array:
    return np.ascontiguousarray(values).view(np.float64)


def minimise_in_box(hessian: Array, pull: Array, low: Array, high: Array) -> Array:
    """min ½ sᵀHs − pullᵀs over low ≤ s ≤ high, from s = 0, by Bertsekas's projected Newton method."""
    s = np.zeros_like(pull)
    for _ in range(_MODEL_STEPS):
        descent = pull - hessian @ s
        at_low, at_high = s <= low, s >= high
        free = ~((at_low & (descent <= 0)) | (at_high & (descent >= 0)))
        while True:
            step = np.zeros_like(s)
            step[free] = np.linalg.solve(hessian[np.ix_(free, free)], descent[free])
            blocked = (at_low & (step < 0)) | (at_high & (step > 0))
            if not blocked.any():
                break
            free &= ~blocked
        moved = _projected_search(hessian, descent, s, step, low, high)
        descent = pull - hessian @ moved
        wrong = ((moved <= low) & (descent > 0)) | ((moved >= high) & (descent < 0))
        if (moved == s).all() or ((moved == s + step).all() and not wrong.any()):
            return moved
        s = moved
    return s


def _projected_search(
    hessian: Array, descent: Array, s: Array, step: Array, low: Array, high: Array
) -> Array:
    """Halves the step until its projection lowers the model, but goes at least to the first bound."""
    moving = step != 0
    first = ((np.where(step > 0, high, low) - s)[moving] / step[moving]).min(initial=1.0) * (1 + 1e-12)
    length = 1.0
    while length > first:
        moved = np.clip(s + length * step, low, high)
        change = moved - s
        if change @ hessian @ change < 1.9 * (descent @ change):
            return moved
        length /= 2
    return np.clip(s + min(first, 1.0) * step, low, high)
