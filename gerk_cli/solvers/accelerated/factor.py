"""The factor of a column block that holds all of A: A = QB, where Q = AW has orthonormal columns.

WWᴴ is the projection step of stage 1, and B stands in for A in stage 2. Columns are scaled to norm 1 before any
decision on the rank.
"""

import functools
from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import EPS, Array, adjoint, multiply, norm, reciprocal
from gerk_cli.blocks.gram import column_gram, triangle
from gerk_cli.blocks.operator import Operator
from gerk_cli.blocks.probe import Probe
from gerk_cli.solvers.accelerated.dense import orthonormal_rows, pivoted_cholesky, triangular_inverse

GRAM_CUTOFF = 1e-11
"""The least pivot that a scaled Gram matrix can tell from its rounding error."""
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

    def coordinates(self, gradient: Array) -> Array:
        """Qᴴr, from `gradient` = Aᴴr."""
        return multiply(gradient.conj(), self.whitening).conj()

    def project(self, gradient: Array) -> Array:
        """The least-squares solution for r, from `gradient` = Aᴴr."""
        return multiply(self.coordinates(gradient), self.whitening.T)


def rank_cutoff(operator: Operator, relaxed: bool) -> float:
    """The relative singular value below which a direction counts as absent.

    A relaxed stage 2 ignores faint directions anyway, and fitting them would make Au too rough to serve as ŷ.
    """
    return 1e-10 if relaxed else EPS * min(max(operator.m, operator.n, 32), 2000)


def by_svd(operator: Operator, relaxed: bool) -> Factor:
    norms = operator.survey().column_norms
    upper = triangle(operator, reciprocal(norms))

    def decompose() -> Factor:
        _, values, rows = np.linalg.svd(upper, full_matrices=False)
        rank = np.count_nonzero(values > rank_cutoff(operator, relaxed) * values[0])
        values, rows = values[:rank], rows[:rank]
        whitening = adjoint(rows * reciprocal(norms)) / values
        return _completed(whitening, rows * norms * (values[:, None] if relaxed else 1), relaxed)

    return operator.watch.wait(decompose)


def by_gram(operator: Operator, relaxed: bool, tol: float) -> Factor | None:
    """None if A is too ill-conditioned for its Gram matrix to show its rank and null space."""
    norms = operator.survey().column_norms
    rows, whitening = operator.watch.wait(functools.partial(_cholesky, [column_gram(operator)], norms))
    if len(rows) < np.count_nonzero(norms) and not _null_space_holds(operator, rows, whitening, relaxed, tol):
        return None
    return operator.watch.wait(functools.partial(_completed, whitening, rows, relaxed))


def by_sample(operator: Operator) -> Factor | None:
    """None if the sample lacks full column rank."""
    norms = operator.survey().column_norms
    stride = operator.m // (SAMPLE_ROWS * operator.n) | 1
    grams = [column_gram(operator, stride) * stride]
    rows, whitening = operator.watch.wait(functools.partial(_cholesky, grams, norms))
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


def _null_space_holds(operator: Operator, rows: Array, whitening: Array, relaxed: bool, tol: float) -> bool:
    """Whether a random null vector of B lies next to one of A."""
    norms = operator.survey().column_norms
    null = np.random.default_rng(0).standard_normal(operator.n) * reciprocal(norms)
    null = null - whitening @ (rows @ null)
    correction = Factor(whitening).project(operator.sweep([Probe(null)])[0].back)
    size = norm(norms * null)
    if norm(norms * correction) > max(0.01 * tol, 1e-12) * size:
        return False
    return (
        operator.team.norm(operator.product([null + correction])[0]) <= rank_cutoff(operator, relaxed) * size
    )


def _completed(whitening: Array, rows: Array, relaxed: bool) -> Factor:
    if relaxed:
        turn = np.linalg.eigh(rows @ adjoint(rows))[1]
        return Factor(whitening @ turn, stand_in=adjoint(turn) @ rows)
    if len(rows) == rows.shape[1]:
        return Factor(whitening)
    return Factor(whitening, stand_in=orthonormal_rows(rows) if len(rows) else rows)
