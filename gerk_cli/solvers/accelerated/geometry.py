"""The projections of both stages, which all right-hand sides share, and the choice of their size.

The method starts with single rows and columns, or with the blocks that the user asked for. It builds a factor of
all of A once the observed rate predicts that this wins.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from gerk_cli.arrays import Array, adjoint, ratio, reciprocal
from gerk_cli.blocks.gram import SLAB_BYTES, column_block_grams, row_block_grams
from gerk_cli.blocks.held import held_operator
from gerk_cli.blocks.operator import Operator, Survey
from gerk_cli.blocks.probe import apply_scale
from gerk_cli.solvers.accelerated import factor as factors
from gerk_cli.solvers.accelerated.costs import CHEAP, Costs
from gerk_cli.solvers.accelerated.dense import block_inverses, pivoted_cholesky, triangular_inverse
from gerk_cli.solvers.accelerated.factor import Factor
from gerk_cli.solvers.accelerated.packing import fixed, split
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.parameters import median, pass_limit

_EVEN = 10.0
"""Column norms within this ratio need no scaling."""
_PASSES_AFTER = {"sample": 14, "gram": 5, "svd": 3, "rows": 3}
"""The passes that a run still takes with each kind of factor."""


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
        self.relaxed = bool(settings.noise or settings.noise_auto or settings.damp)
        self.costs, self.dtype = Costs(operator, len(b), self.relaxed), b.dtype
        self.alone = len(b) == 1
        self.pass_limit = pass_limit(settings, self.costs.entries)
        self.norms = known.column_norms
        self.used_columns = int(np.count_nonzero(self.norms))
        sizes = (settings.row_block, operator.m), (settings.col_block, operator.n)
        self.blocks_only = any(size is not None and size < whole for size, whole in sizes)
        self._whole_asked = not self.blocks_only and bool(settings.row_block or settings.col_block)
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
        return np.linalg.norm(self.factor.stand_in, axis=1) ** 2

    @functools.cached_property
    def evenness(self) -> float:
        """The share of ‖A‖² that typical rows hold. A few heavy rows hide the rest from gradients and gaps."""
        team, rows = self.operator.team, self.known.row_norms
        rows = rows[rows > 0]
        return min(ratio(median(team, rows), team.norm(rows)) ** 2 * team.total(len(rows)), 1.0) or 1.0

    def telling(self, b: Array) -> Array:
        """Marks the rows that show the noise: all but those that are zero in both A and b, as with a weight of 0."""
        return (self.known.row_norms > 0) | (b != 0)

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
            inverses = self.operator.watch.wait(functools.partial(block_inverses, known.row_grams, shift))
            self._row_scales = {**dict(list(self._row_scales.items())[-1:]), shift: inverses}
        return self._row_scales[shift]

    def worthwhile(self, outlook: float) -> str | None:
        """The factor to build now, given the passes that the run is expected to take without it."""
        if self.blocks_only:
            missing = self._row_block > 1 and self.known.row_grams is None
            return (
                "blocks" if (missing or "blocks" not in self.known.tried) and self.passes_left >= 3 else None
            )
        for kind in self._candidates():
            price = self.costs.price(kind)
            gain = (outlook - _PASSES_AFTER[kind]) * self.costs.one_pass
            wins = self._whole_asked or price.flop <= max(gain, CHEAP * (kind != "sample"))
            if wins and price.passes + 2 <= self.passes_left and self.costs.affordable(price.nbytes):
                return kind
        return None

    def _candidates(self) -> list[str]:
        operator, price = self.operator, self.costs.price
        lacks_stand_in = (
            self.factor is not None and self.factor.stand_in is None and self.known.rank != self.used_columns
        )
        if (self.exact and not lacks_stand_in) or not self.used_columns:
            return []
        if price("svd").flop <= min(CHEAP, max(CHEAP / 10, 3 * price("gram").flop)):
            return ["svd"]
        tried = self.known.tried.split()
        kinds = ["svd"] if "gram" in tried or price("svd").flop < price("gram").flop else ["gram"]
        if (
            not self.exact
            and operator.m < operator.n
            and operator.team.size == 1
            and price(kinds[0]).flop > CHEAP
        ):
            kinds = ["rows"] + kinds * ("rows" in tried)
        if operator.m >= 3 * factors.SAMPLE_ROWS * operator.n and not (
            self.exact or self.relaxed or self.settings.f.bounded
        ):
            kinds += ["sample"]
        return [kind for kind in kinds if kind not in tried]

    def build(self, kind: str) -> Projections:
        """What is known after that attempt."""
        known = replace(self.known, tried=f"{self.known.tried} {kind}")
        if kind == "blocks":
            return self._with_blocks(known)
        with self.operator.workspace.borrow("a factor of A", self.costs.price(kind).nbytes):
            if kind == "rows":
                return self._with_rows(known)
            factor = {
                "sample": lambda: factors.by_sample(self.operator),
                "gram": lambda: factors.by_gram(self.operator, self.relaxed, self.settings.tol),
                "svd": lambda: factors.by_svd(self.operator, self.relaxed),
            }[kind]()
        if factor is None:
            return known
        rank = factor.whitening.shape[1]
        return replace(
            known, level=known.level + 1, rank=rank, factor=factor, row_grams=None, row_inverses=None
        )

    @property
    def _row_block(self) -> int:
        return min(self.settings.row_block or 1, self.operator.m)

    def _with_blocks(self, known: Projections) -> Projections:
        operator, wait = self.operator, self.operator.watch.wait
        height, width = self._row_block, min(self.settings.col_block or 1, operator.n)
        numbers = (height > 1) * height * (operator.rows + height) + (width > 1) * width * (
            operator.n + width
        )
        work = 7 * numbers * operator.dtype.itemsize + 3 * SLAB_BYTES * bool(numbers)
        with operator.workspace.borrow("the blocks of --row-block and --col-block", work):
            if width > 1 and known.column_inverses is None:
                inverses = wait(functools.partial(block_inverses, column_block_grams(operator, width)))
                known = replace(known, column_inverses=inverses)
            if height > 1:
                grams = row_block_grams(operator, height)
                known = replace(known, row_grams=grams, row_inverses=wait(lambda: block_inverses(grams)))
        return known

    def _with_rows(self, known: Projections) -> Projections:
        """One row block that holds all of A. It shows full row rank, but a lower one might be rounding."""
        grams, scale = row_block_grams(self.operator, self.operator.m), reciprocal(known.row_norms)

        def invert() -> Projections:
            rows, pivots = pivoted_cholesky(grams[0] * scale * scale[:, None], factors.GRAM_CUTOFF)
            if len(rows) < len(scale):
                return replace(known, row_grams=grams, row_inverses=block_inverses(grams))
            root = np.empty_like(rows)
            root[pivots] = triangular_inverse(rows[:, pivots]) * scale[pivots, None]
            return replace(known, rank=len(rows), row_grams=grams, row_inverses=(root @ adjoint(root))[None])

        return replace(self.operator.watch.wait(invert), level=known.level + 1)

    def _claim(self) -> None:
        known = self.known
        held = [known.column_inverses, known.row_inverses, *[known.row_grams] * (7 if self.relaxed else 1)]
        if known.factor is not None:
            held += [known.factor.whitening, known.factor.stand_in]
        self.operator.workspace.claim("projections", sum(array.nbytes for array in held if array is not None))
