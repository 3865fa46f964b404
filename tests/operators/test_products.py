"""Gram matrices, factors and residuals, against dense and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from oracle import error, make_operator, normal, random_matrix, run_solver

from gerk_cli.operators import gram, panels
from gerk_cli.operators.compensated import augmented_residuals
from gerk_cli.solvers import plan

FIELDS = pytest.mark.parametrize("complex_", [False, True])


@FIELDS
@pytest.mark.parametrize("sparse", [False, True])
def test_gram_passes_match_dense_products(monkeypatch, sparse, complex_):
    monkeypatch.setattr(gram, "SLAB_BYTES", 20_000)
    monkeypatch.setattr(gram, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(panels, "PANEL", 16)
    rng = np.random.default_rng(0)
    A, weights = normal(rng, (230, 45), complex_) * (rng.random((230, 45)) < 0.05), rng.random(230)
    operator, B = make_operator(scipy.sparse.csr_array(A) if sparse else A, weights), weights[:, None] * A
    assert error(gram.column_gram(operator), B.conj().T @ B) < 1e-14
    assert error(gram.column_gram(operator, [slice(3, 90)]), B[3:90].conj().T @ B[3:90]) < 1e-14
    for height in 70, 230:
        assert error(gram.row_gram(operator, height), B @ B.conj().T) < 1e-14
    for lines, grams in (
        (B, gram.row_block_grams(operator, 7)),
        (B.conj().T, gram.column_block_grams(operator, 7)),
    ):
        for block, found in enumerate(grams):
            part = lines[7 * block : 7 * block + 7]
            assert error(found[: len(part), : len(part)], part @ part.conj().T) < 1e-14


@FIELDS
def test_cholesky_factors_and_their_solves(complex_):
    rng = np.random.default_rng(1)
    A, v = random_matrix(rng, 320, 300, 300, 100, complex_), normal(rng, (2, 300), True)
    R = panels.Triangle(panels.cholesky(panels.gram_of(A)))
    assert error(R.upper.conj().T @ R.upper, A.conj().T @ A) < 1e-13 and not np.tril(R.upper, -1).any()
    assert error(R.solve(v) @ R.upper.T, v) < 1e-12 and error(R.solve_adjoint(v) @ R.upper.conj(), v) < 1e-12
    A = random_matrix(rng, 320, 300, 210, 100, complex_)
    upper, order = panels.pivoted_cholesky(panels.gram_of(A), 1e-11)
    assert len(upper) == 210 and not np.tril(upper, -1).any()
    assert error(upper.conj().T @ upper, A[:, order].conj().T @ A[:, order]) < 1e-12


@pytest.mark.parametrize("shape", [(400, 330), (330, 400)])
def test_no_call_of_syrk_or_potrf_exceeds_a_panel(monkeypatch, shape):
    """NumPy calls syrk for a product of a matrix with its own transpose, which only `panels.syrk` may form."""
    sizes = {"syrk": [], "cholesky": []}

    def watched(name, function):
        return lambda a: sizes[name].append(a.shape[1]) or function(a)

    monkeypatch.setattr(panels, "PANEL", 150)
    monkeypatch.setattr(panels, "syrk", watched("syrk", panels.syrk))
    monkeypatch.setattr(np.linalg, "cholesky", watched("cholesky", np.linalg.cholesky))
    monkeypatch.setattr(plan, "CHEAP_FLOP", 0)
    rng = np.random.default_rng(0)
    A = random_matrix(rng, *shape, condition=1e4)
    x = A.T @ normal(rng, shape[0])
    outcome, _ = run_solver(A, A @ x)
    assert "Cholesky" in outcome.steps[-1]["preconditioner"] and error(outcome.x, x) < 1e-6
    panels.cholesky(np.eye(400))
    assert max(sizes["syrk"]) == 150 and 0 < max(sizes["cholesky"]) <= 150


@pytest.mark.parametrize("sparse", [False, True])
def test_compensated_residuals_survive_cancellation(sparse):
    rng = np.random.default_rng(0)
    A, x = normal(rng, (12, 5)), normal(rng, 5)
    r = np.linalg.svd(A)[0][:, 5:] @ normal(rng, 7)
    b, exact = A @ x + r, np.vectorize(Fraction)
    f, g = augmented_residuals(
        make_operator(scipy.sparse.csr_array(A) if sparse else A), b[None], r[None], x[None]
    )
    assert error(f[0], (exact(b) - exact(r) - exact(A) @ exact(x)).astype(float)) < 1e-12
    assert error(g[0], (exact(A).T @ exact(r)).astype(float)) < 1e-12
    A, x, r, b = (normal(rng, shape, True) for shape in ((12, 5), (1, 5), (1, 12), (1, 12)))
    f, g = augmented_residuals(make_operator(A), b, r, x)
    assert error(f, b - r - x @ A.T) < 1e-14 and error(g, r @ A.conj()) < 1e-14
