"""The factor of a column block that holds all of A: A = QB, where Q = AW has orthonormal columns.

WWᴴ is the projection step of stage 1, and B stands in for A in stage 2. Columns are scaled to norm 1 before any
decision on the rank.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from gerk_cli.arrays import EPS, Array, adjoint, multiply, norm, reciprocal
from gerk_cli.operators.gram import column_gram, triangle
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.probe import Probe
from gerk_cli.solvers.accelerated.dense import orthonormal_rows, pivoted_cholesky, triangular_inverse

GRAM_CUTOFF = 1e-11
"""The least pivot that a scaled Gram matrix can tell from its rounding error."""
_NULL_STEPS = 3
SAMPLE_ROWS = 16
"""The rows for each column in a sample of A. A step then gains a factor of about 4."""


@dataclass(frozen=True)
class Factor:
    whitening: Array
    """W, of shape (n, rank)."""
    exact: bool = True
    """False if it comes from a sample of the rows. It then has full rank, and so has A."""
    stand_in: Array | None = None
    """Rows that span those of A: orthonormal for Ax = ŷ, and B turned to orthogonal rows for a relaxed one."""

    skew: float = 0.0
    """The angle by which rounding has turned the stand-in away from the row space of A."""

    def coordinates(self, gradient: Array) -> Array:
        """Qᴴr, from `gradient` = Aᴴr."""
        return multiply(gradient.conj(), self.whitening).conj()

    def project(self, gradient: Array) -> Array:
        """The least-squares solution for r, from `gradient` = Aᴴr."""
        return multiply(self.coordinates(gradient), self.whitening.T)


def rank_cutoff(operator: Operator, relaxed: bool, damp: float) -> float:
    """The relative singular value below which a direction counts as absent.

    A relaxed stage 2 ignores faint directions anyway, and fitting them would make Au too rough to serve as ŷ.
    """
    rounding = EPS * min(max(operator.m, operator.n, 32), 2000)
    faint = 1e-4 * damp / norm(operator.survey().column_norms) if damp else 1e-10
    return max(rounding, min(faint, 1e-10)) if relaxed else rounding


def by_svd(operator: Operator, relaxed: bool, cutoff: float) -> Factor:
    norms = operator.survey().column_norms
    upper = triangle(operator, reciprocal(norms))

    def decompose() -> Factor:
        _, values, rows = np.linalg.svd(upper, full_matrices=False)
        rank = np.count_nonzero(values > cutoff * values[0])
        values, rows = values[:rank], rows[:rank]
        whitening = adjoint(rows * reciprocal(norms)) / values
        return _completed(whitening, rows * norms * (values[:, None] if relaxed else 1), relaxed)

    return operator.observer.wait(decompose)


def by_gram(operator: Operator, relaxed: bool, cutoff: float, tol: float) -> Factor | None:
    """None if A is too ill-conditioned for its Gram matrix to show the rank; no stand-in if it blurs the null space."""
    norms = operator.survey().column_norms
    rows, whitening = operator.observer.wait(functools.partial(_cholesky, [column_gram(operator)], norms))
    skew = _null_space_skew(operator, rows, whitening, cutoff) if len(rows) < np.count_nonzero(norms) else 0.0
    if skew > 0.2 * tol:
        return Factor(whitening) if skew < math.inf else None
    return replace(operator.observer.wait(functools.partial(_completed, whitening, rows, relaxed)), skew=skew)


def by_sample(operator: Operator) -> Factor | None:
    """None if the sample lacks full column rank."""
    norms = operator.survey().column_norms
    stride = operator.m // (SAMPLE_ROWS * operator.n) | 1
    grams = [column_gram(operator, stride) * stride]
    rows, whitening = operator.observer.wait(functools.partial(_cholesky, grams, norms))
    return Factor(whitening, exact=False) if len(rows) == np.count_nonzero(norms) else None


def _cholesky(grams: list[Array], norms: Array) -> tuple[Array, Array]:
    """B and W. The Gram matrix comes in a list, so that it can be freed here."""
    scale = reciprocal(norms)
    grams[0] *= scale
    grams[0] *= scale[:, None]
    rows, pivots = pivoted_cholesky(grams.pop(), GRAM_CUTOFF)
    whitening = np.zeros((len(norms), len(rows)), rows.dtype)
    whitening[pivots] = triangular_inverse(rows[:, pivots]) * scale[pivots, None]
    return rows * norms, whitening


def _null_space_skew(operator: Operator, rows: Array, whitening: Array, cutoff: float) -> float:
    """How far a random null vector of B lies from one of A; inf if A has none near it."""
    norms = operator.survey().column_norms
    start = np.random.default_rng(0).standard_normal(operator.n) * reciprocal(norms)
    null = start = start - whitening @ (rows @ start)
    size, before = norm(norms * start), math.inf
    for _ in range(_NULL_STEPS):
        product, gradient = operator.sweep([Probe(null)])[0]
        null = null + Factor(whitening).project(gradient)
        left = operator.comm.norm(product)
        if left <= cutoff * size:
            return max(norm(norms * (null - start)) / size, norm(null - start) / norm(start))
        if left > before / 2:
            break
        before = left
    return math.inf


def _completed(whitening: Array, rows: Array, relaxed: bool) -> Factor:
    if relaxed:
        turn = np.linalg.eigh(rows @ adjoint(rows))[1]
        return Factor(whitening @ turn, stand_in=adjoint(turn) @ rows)
    if len(rows) == rows.shape[1]:
        return Factor(whitening)
    return Factor(whitening, stand_in=orthonormal_rows(rows) if len(rows) else rows)
