"""Every kind of factor, which small problems would not choose by themselves."""

import numpy as np
import pytest
import scipy.sparse
from oracle import error, make_operator, make_solver, normal, plant, random_matrix, run_solver

from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators import gram
from gerk_cli.solvers.accelerated import planning
from gerk_cli.solvers.accelerated.dense import orthonormal_rows, pivoted_cholesky
from gerk_cli.solvers.contract import Settings

FIELDS = pytest.mark.parametrize("complex_", [False, True])


def solve_with(monkeypatch, kinds, A, b, **options):
    def next_kind(geometry, outlook):
        return next((kind for kind in kinds if kind not in geometry.known.tried and not geometry.exact), None)

    monkeypatch.setattr(planning, "worthwhile", next_kind)
    return run_solver(A, b, Settings(**options))


@FIELDS
@pytest.mark.parametrize("sparse", [False, True])
def test_gram_passes_match_dense_products(monkeypatch, sparse, complex_):
    monkeypatch.setattr(gram, "SLAB_BYTES", 2000)
    rng = np.random.default_rng(0)
    A, weights = normal(rng, (230, 45), complex_) * (rng.random((230, 45)) < 0.05), rng.random(230)
    operator, B = make_operator(scipy.sparse.csr_array(A) if sparse else A, weights), weights[:, None] * A
    assert error(gram.column_gram(operator), B.conj().T @ B) < 1e-14
    assert error(gram.column_gram(operator, 3), B[::3].conj().T @ B[::3]) < 1e-14
    upper = gram.triangle(operator, np.ones(45))
    assert error(upper.conj().T @ upper, B.conj().T @ B) < 1e-14
    for outgrown in False, True:
        monkeypatch.setattr(operator, "outgrows", lambda size, answer=outgrown: answer)
        for lines, grams in (
            (B, gram.row_block_grams(operator, 7)),
            (B.conj().T, gram.column_block_grams(operator, 7)),
        ):
            for block, found in enumerate(grams):
                part = lines[7 * block : 7 * block + 7]
                assert error(found[: len(part), : len(part)], part @ part.conj().T) < 1e-14


@FIELDS
def test_pivoted_cholesky_finds_the_rank_and_the_row_space(complex_):
    A = random_matrix(np.random.default_rng(1), 640, 620, 510, 100, complex_)
    rows, pivots = pivoted_cholesky(A.conj().T @ A, 1e-11)
    assert len(rows) == 510 and not np.tril(rows[:, pivots], -1).any()
    basis = orthonormal_rows(rows)
    assert error(basis @ basis.conj().T, np.eye(510)) < 1e-9
    assert error(A @ basis.conj().T @ basis, A) < 1e-10


@FIELDS
@pytest.mark.parametrize("g", ["l2", "huber"])
@pytest.mark.parametrize(
    ("kinds", "shape", "condition", "most"),
    [
        (["gram"], (90, 50, 50), 1e4, 60),
        (["gram"], (90, 50, 30), 1e2, 60),
        (["gram", "svd"], (90, 50, 30), 3e4, 60),
        (["sample"], (1500, 20, 20), 1e4, 60),
        (["sample", "gram"], (1500, 20, 12), 1e2, 60),
        (["rows"], (30, 90, 30), 1e4, 400),
        (["rows"], (30, 90, 20), 10, 600),
    ],
)
def test_each_factor_leads_to_the_optimum(monkeypatch, kinds, shape, condition, most, g, complex_):
    rng = np.random.default_rng(2)
    A = random_matrix(rng, *shape, condition, complex_)
    planted = plant(rng, A, "l1" if condition < 2e4 else "l2", g)
    outcome, passes = solve_with(monkeypatch, kinds, A, planted.b, **planted.options)
    assert outcome.status == "converged"
    assert error(outcome.x, planted.x) < 1e-5
    assert passes <= most or "svd" in kinds


def test_a_gram_matrix_never_passes_a_faint_direction_off_as_null(monkeypatch):
    rng = np.random.default_rng(3)
    A, x = random_matrix(rng, 90, 30, condition=1e8), normal(rng, 30)
    outcome, _ = solve_with(monkeypatch, ["gram", "svd"], A, A @ x)
    assert outcome.rank == 30 and error(outcome.x, x) < 1e-6


def test_a_factor_is_built_only_where_it_pays():
    rng = np.random.default_rng(4)
    A, x = normal(rng, (9000, 1100)), normal(rng, 1100)
    outcome, passes = run_solver(A, A @ x)
    assert outcome.rank is None and passes < 25 and error(outcome.x, x) < 1e-6
    A = A + 3 * np.cumsum(A, axis=1)
    outcome, passes = run_solver(A, A @ x)
    assert outcome.rank == 1100 and passes < 40 and error(outcome.x, x) < 1e-6


def test_a_working_set_saves_passes_over_a_wide_matrix():
    rng = np.random.default_rng(5)
    A, x = normal(rng, (700, 16_000)), np.zeros(16_000)
    x[rng.choice(16_000, 35, replace=False)] = normal(rng, 35)
    outcome, passes = run_solver(A, A @ x, Settings(f=ObjectiveSpec("l1")))
    assert outcome.status == "converged" and error(outcome.x, x) < 1e-6
    assert passes < 75


def test_too_little_memory_for_a_factor_still_converges():
    rng = np.random.default_rng(6)
    A = random_matrix(rng, 300, 200, 120)
    planted = plant(rng, A, "l1")
    memory = make_operator(A).workspace.baseline + (1 << 20)
    solver = make_solver(A, planted.b, Settings(**planted.options), memory=memory)
    while not solver.done:
        solver.step()
    (outcome,) = solver.finish(interrupted=False)
    assert outcome.rank is None and outcome.status == "converged"
    assert error(outcome.x, planted.x) < 1e-5
