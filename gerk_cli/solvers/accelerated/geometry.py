"""The projections of both stages, which all right-hand sides share."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import Array, dot, ratio, reciprocal
from gerk_cli.operators.held import held_operator
from gerk_cli.operators.operator import Operator, Survey
from gerk_cli.operators.probe import apply_scale
from gerk_cli.solvers.accelerated.costs import Costs
from gerk_cli.solvers.accelerated.dense import block_inverses
from gerk_cli.solvers.accelerated.factor import Factor
from gerk_cli.solvers.accelerated.packing import fixed, split
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.parameters import median, pass_limit

_EVEN = 10.0
"""Column norms within this ratio need no scaling."""


@dataclass(frozen=True)
class Projections:
    """All that has been learnt about A."""

    column_norms: Array = fixed()
    row_norms: Array = split()
    tried: str = ""
    """The kinds of factor that have been attempted."""
    level: int = 0
    """The count of those that succeeded."""
    rank: int | None = None
    factor: Factor | None = fixed(None)
    column_inverses: Array | None = fixed(None)
    row_grams: Array | None = fixed(None)
    row_inverses: Array | None = fixed(None)


class Geometry:
    def __init__(self, operator: Operator, settings: Settings, b: Array, known: Projections) -> None:
        self.operator, self.settings, self.known = operator, settings, known
        self.relaxed = settings.relaxed
        self.costs, self.dtype = Costs(operator, len(b), self.relaxed), b.dtype
        self.alone = len(b) == 1
        self.pass_limit = pass_limit(settings, self.costs.entries)
        self.norms = known.column_norms
        self.used_columns = int(np.count_nonzero(self.norms))
        sizes = (settings.row_block, operator.m), (settings.col_block, operator.n)
        self.blocks_only = any(size is not None and size < whole for size, whole in sizes)
        largest = self.norms.max()
        self._unscaled = (
            settings.f.name == "l2"
            and not settings.f.bounded
            and largest <= _EVEN * self.norms.min(where=self.norms > 0, initial=largest)
        )
        self.column_scale = (
            reciprocal(np.where(self.norms > 0, largest, 0) if self._unscaled else self.norms) ** 2
        )
        self._row_scales: dict[float, Array] = {}
        operator.surveyed = Survey(known.row_norms, known.column_norms)
        self._claim()

    @property
    def factor(self) -> Factor | None:
        return self.known.factor

    @property
    def exact(self) -> bool:
        return self.factor is not None and self.factor.exact

    @property
    def keeps_row_space(self) -> bool:
        """Whether stage 1 stays in range(Aᴴ), so that it ends at the solution of least norm."""
        return self._unscaled and self.factor is None and self.known.column_inverses is None

    @functools.cached_property
    def stand_in(self) -> Operator:
        assert self.factor is not None and self.factor.stand_in is not None
        return held_operator(self.factor.stand_in, self.operator)

    @functools.cached_property
    def stand_in_squares(self) -> Array:
        assert self.factor is not None and self.factor.stand_in is not None
        return np.array([dot(row, row) for row in self.factor.stand_in])

    @functools.cached_property
    def evenness(self) -> float:
        """The share of ‖A‖² that typical rows hold. A few heavy rows hide the rest from gradients and gaps."""
        comm, rows = self.operator.comm, self.known.row_norms
        rows = rows[rows > 0]
        return min(ratio(median(comm, rows), comm.norm(rows)) ** 2 * comm.total(len(rows)), 1.0) or 1.0

    def live(self, values: Array) -> Array:
        """Leaves out the rows in which A is zero, as with a weight of 0. They say nothing of the noise in the rest."""
        used = self.known.row_norms > 0
        return values if used.all() else values[used]

    @property
    def step_passes(self) -> int:
        """The most that one step takes: two to confirm a bounded fit, or with row blocks that outgrow a tile."""
        blocks = self.known.row_inverses
        return 1 + (
            self.settings.f.bounded or (blocks is not None and self.operator.outgrows(blocks.shape[1]))
        )

    @property
    def passes_left(self) -> float:
        return self.pass_limit - self.operator.passes

    def project_columns(self, gradient: Array) -> Array:
        if self.factor is not None:
            return self.factor.project(gradient)
        blocks = self.known.column_inverses
        return apply_scale(self.column_scale if blocks is None else blocks, gradient)

    def row_scale(self, shift: float) -> Array:
        """The inverse blocks of AAᴴ + shift · I. Larger ones are reused while the shift stays within 4 times."""
        known = self.known
        if known.row_grams is None or known.row_inverses is None:
            return reciprocal(known.row_norms**2 + shift)
        if not shift:
            return known.row_inverses
        shift = 4.0 ** round(math.log(shift, 4))
        if shift not in self._row_scales:
            inverses = self.operator.observer.wait(functools.partial(block_inverses, known.row_grams, shift))
            self._row_scales = {**dict(list(self._row_scales.items())[-1:]), shift: inverses}
        return self._row_scales[shift]

    def _claim(self) -> None:
        known = self.known
        held = [known.column_inverses, known.row_inverses, *[known.row_grams] * (7 if self.relaxed else 1)]
        if known.factor is not None:
            held += [known.factor.whitening, known.factor.stand_in]
        self.operator.workspace.claim("projections", sum(array.nbytes for array in held if array is not None))
