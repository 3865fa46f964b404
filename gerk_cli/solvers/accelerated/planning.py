"""Chooses the size of the projections, and builds them.

The method starts with single rows and columns, or with the blocks that the user asked for. It builds a factor of
all of A once the observed rate predicts that this wins.
"""

from dataclasses import replace

import numpy as np

from gerk_cli.arrays import adjoint, reciprocal
from gerk_cli.operators.gram import SLAB_BYTES, column_block_grams, row_block_grams
from gerk_cli.solvers.accelerated import factor as factors
from gerk_cli.solvers.accelerated.costs import CHEAP
from gerk_cli.solvers.accelerated.dense import block_inverses, pivoted_cholesky, triangular_inverse
from gerk_cli.solvers.accelerated.geometry import Geometry, Projections

_PASSES_AFTER = {"sample": 14, "gram": 5, "svd": 3, "rows": 3}
"""The passes that a run still takes with each kind of factor."""


def worthwhile(geometry: Geometry, outlook: float) -> str | None:
    """What to build now, given the passes that the run is expected to take without it."""
    settings, known, costs = geometry.settings, geometry.known, geometry.costs
    if geometry.blocks_only:
        missing = "blocks" not in known.tried or (_block_sizes(geometry)[0] > 1 and known.row_grams is None)
        return "blocks" if missing and geometry.passes_left >= 3 else None
    for kind in _candidates(geometry):
        price = costs.price(kind)
        gain = (outlook - _PASSES_AFTER[kind]) * costs.one_pass
        wins = settings.row_block or settings.col_block or price.flop <= max(gain, CHEAP * (kind != "sample"))
        if wins and price.passes + 2 <= geometry.passes_left and costs.affordable(price.nbytes):
            return kind
    return None


def _candidates(geometry: Geometry) -> list[str]:
    operator, factor, tried = geometry.operator, geometry.factor, geometry.known.tried.split()
    blurred = factor is not None and factor.stand_in is None and geometry.known.rank != geometry.used_columns
    if (geometry.exact and not blurred) or not geometry.used_columns:
        return []
    by_svd, by_gram = (geometry.costs.price(kind).flop for kind in ("svd", "gram"))
    if by_svd <= min(CHEAP, max(CHEAP / 10, 3 * by_gram)):
        return ["svd"]
    kinds = ["svd"] if "gram" in tried or by_svd < by_gram else ["gram"]
    wide = operator.m < operator.n and operator.comm.size == 1
    if wide and not geometry.exact and min(by_svd, by_gram) > CHEAP:
        kinds = ["rows"] + kinds * ("rows" in tried)
    very_tall = operator.m >= 3 * factors.SAMPLE_ROWS * operator.n
    if very_tall and not (geometry.exact or geometry.relaxed or geometry.settings.f.bounded):
        kinds += ["sample"]
    return [kind for kind in kinds if kind not in tried]


def build(geometry: Geometry, kind: str) -> Projections:
    """What is known after that attempt."""
    operator, relaxed = geometry.operator, geometry.relaxed
    known = replace(geometry.known, tried=f"{geometry.known.tried} {kind}")
    if kind == "blocks":
        return _with_blocks(geometry, known)
    with operator.workspace.borrow("a factor of A", geometry.costs.price(kind).nbytes):
        if kind == "rows":
            return _with_rows(geometry, known)
        cutoff = factors.rank_cutoff(operator, relaxed, geometry.settings.damp)
        factor = {
            "sample": lambda: factors.by_sample(operator),
            "gram": lambda: factors.by_gram(operator, relaxed, cutoff, geometry.settings.tol),
            "svd": lambda: factors.by_svd(operator, relaxed, cutoff),
        }[kind]()
    if factor is None:
        return known
    known = replace(known, level=known.level + 1, row_grams=None, row_inverses=None)
    return replace(known, rank=factor.whitening.shape[1], factor=factor)


def _block_sizes(geometry: Geometry) -> tuple[int, int]:
    settings, operator = geometry.settings, geometry.operator
    return min(settings.row_block or 1, operator.m), min(settings.col_block or 1, operator.n)


def _with_blocks(geometry: Geometry, known: Projections) -> Projections:
    operator, (height, width) = geometry.operator, _block_sizes(geometry)
    sides = (height, operator.rows), (width, operator.n)
    numbers = sum(size * (length + size) for size, length in sides if size > 1)
    work = 7 * numbers * operator.dtype.itemsize + 3 * SLAB_BYTES * bool(numbers)
    with operator.workspace.borrow("the blocks of --row-block and --col-block", work):
        if width > 1 and known.column_inverses is None:
            columns = column_block_grams(operator, width)
            known = replace(known, column_inverses=operator.observer.wait(lambda: block_inverses(columns)))
        if height > 1:
            rows = row_block_grams(operator, height)
            known = replace(
                known, row_grams=rows, row_inverses=operator.observer.wait(lambda: block_inverses(rows))
            )
    return known


def _with_rows(geometry: Geometry, known: Projections) -> Projections:
    """One row block that holds all of A. It shows full row rank, but a lower one might be rounding."""
    operator = geometry.operator
    grams, scale = row_block_grams(operator, operator.m), reciprocal(known.row_norms)

    def invert() -> Projections:
        rows, pivots = pivoted_cholesky(grams[0] * scale * scale[:, None], factors.GRAM_CUTOFF)
        if len(rows) < len(scale):
            return replace(known, row_inverses=block_inverses(grams))
        root = np.empty_like(rows)
        root[pivots] = triangular_inverse(rows[:, pivots]) * scale[pivots, None]
        return replace(known, rank=len(rows), row_inverses=(root @ adjoint(root))[None])

    return replace(operator.observer.wait(invert), level=known.level + 1, row_grams=grams)
