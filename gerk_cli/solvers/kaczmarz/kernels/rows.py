"""The row steps of a run of iterations, for all right-hand sides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.solvers.kaczmarz.kernels.row_kernel import dense_row_steps, row_steps
from gerk_cli.solvers.kaczmarz.kernels.shrinkage import ENTRIES, GROUPS, NOTHING, PARTS
from gerk_cli.solvers.kaczmarz.kernels.side import Side, Visit, weight_arguments


class UnusableRow(Exception):
    """A drawn row is zero or not finite, or the square of its norm is out of range."""


@dataclass(frozen=True)
class PrimalMap:
    """x = ∇f*(x*). With a `profile`, the kernel applies it itself, to the entries that changed."""

    apply: Callable[[Array], Array]
    lipschitz: float
    profile: tuple[float, float, float] | None = None
    """(threshold, inner, outer): the size of x grows with slope `inner` up to `threshold`, and `outer` beyond."""
    split: bool = False
    """Whether real and imaginary parts have sizes of their own."""
    groups: Array | None = None
    """If given, sizes are those of groups."""

    @property
    def entrywise(self) -> bool:
        return self.profile is not None and self.groups is None

    @cached_property
    def arguments(self) -> tuple[Any, ...]:
        """The last six arguments of `row_steps`."""
        numbers = np.array([*(self.profile or (0, 0, 0)), self.lipschitz], float)
        if self.profile is None or self.groups is None:
            unit = NOTHING if self.profile is None else PARTS if self.split else ENTRIES
            return unit, numbers, *[np.zeros(1, np.int64)] * 3, 0
        groups = self.groups.astype(np.int64, copy=False)
        starts = np.concatenate([[0], np.bincount(groups).cumsum()])
        return GROUPS, numbers, groups, starts, np.argsort(groups, kind="stable"), len(starts) - 1

    @property
    def identity(self) -> bool:
        return self.entrywise and self.profile == (0, 1, 1)


class RowWork(NamedTuple):
    """One right-hand side. `x` and `dual` change in place."""

    x: Array
    dual: Array
    primal: PrimalMap
    targets: Array
    """For each draw, a row with the entries of ŷ on its block."""


def take_row_steps(
    side: Side, weights: Array | None, picks: Array, squares: Array, works: Sequence[RowWork]
) -> None:
    """`squares` holds ‖A_i‖₂² for each draw. Single rows need none: the kernel measures them."""
    if side.suits_blas(works[0].x.dtype):
        for visit in side.visits(picks, singly=True):
            _blas_step(visit, weights, float(squares[visit.draws.start]), works)
        return
    for visit in side.visits(picks, singly=works[0].primal.profile is None):
        for work in works:
            side.observer.check()
            if _compiled_steps(side, visit, weights, squares, work) < len(visit.picks):
                raise UnusableRow
            if work.primal.profile is None:
                work.x[:] = work.primal.apply(work.dual)


def _compiled_steps(side: Side, visit: Visit, weights: Array | None, squares: Array, work: RowWork) -> int:
    unit, numbers, *groups = work.primal.arguments
    vectors = *weight_arguments(weights, visit.first_line), work.targets[visit.draws], work.x, work.dual
    if side.is_dense_lines and work.primal.entrywise:
        unit = NOTHING if work.primal.identity else unit
        return dense_row_steps(
            visit.tile, side.length, visit.picks, len(visit.picks), *vectors, unit, numbers
        )
    return row_steps(*side.arguments(visit, squares), *vectors, unit, numbers, *groups)


def _blas_step(visit: Visit, weights: Array | None, square: float, works: Sequence[RowWork]) -> None:
    block = visit.tile
    assert isinstance(block, np.ndarray)
    w = 1.0 if weights is None else weights[visit.first_line : visit.first_line + len(block)]
    targets = np.array([work.targets[visit.draws.start, : len(block)] for work in works])
    gaps = w * (targets - w * (np.array([work.x for work in works]) @ block.T))
    for work, move in zip(works, (gaps.conj() @ block).conj(), strict=True):
        work.dual[:] += move / (work.primal.lipschitz * square)
        work.x[:] = work.primal.apply(work.dual)
