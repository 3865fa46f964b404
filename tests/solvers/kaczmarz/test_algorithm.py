"""The iterates against Algorithm 1 written out as in the paper, with z* and not ŷ."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from oracle import error, normal, plant, random_matrix, run_solver

from gerk_cli.functions import OBJECTIVES, ObjectiveSpec, make_objective
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz.draws import Draws
from gerk_cli.solvers.kaczmarz.kernels import side

FORMS = {"dense": np.asarray, "sparse": scipy.sparse.csr_array}


def column_step_length(settings, block, z_star, gradient, lipschitz):
    u = block.conj().T @ gradient(z_star)
    move = block @ u
    if settings.step == "constant" or np.linalg.norm(u) < 1e-12:
        return 1 / (lipschitz * np.linalg.norm(block, 2) ** 2)
    least = np.linalg.norm(u) ** 2 / (lipschitz * np.linalg.norm(move) ** 2)
    if settings.step == "adaptive":
        return least
    slope = lambda t: np.vdot(gradient(z_star - t * move), move).real  # noqa: E731
    return scipy.optimize.brentq(slope, least / 2, 1e6 * least, xtol=1e-300, rtol=1e-14, maxiter=500)


def drawn(blocks, settings, by_rows):
    live = np.array([block.any() for block in blocks])
    return Draws(live, settings.sampling, None, (by_rows, settings.seed)).take(0, settings.max_iter)


def algorithm_1(A, b, settings):
    f, r, c = make_objective(settings.f), settings.row_block or 1, settings.col_block or 1
    eps, tau = (settings.eps, settings.tau) if settings.g == "huber" else (np.inf, 1.0)
    gradient = lambda v: (1 / np.maximum(eps, np.abs(v)) + tau) * v  # noqa: E731
    row_blocks = [A[i : i + r] for i in range(0, A.shape[0], r)]
    column_blocks = [A[:, j : j + c] for j in range(0, A.shape[1], c)]
    extended = settings.method in ("gerk", "rek")
    z_star, x_star = b * extended, np.zeros(A.shape[1], b.dtype)
    x = f.primal(x_star)
    for j, i in zip(drawn(column_blocks, settings, 0), drawn(row_blocks, settings, 1), strict=True):
        if extended:
            block = column_blocks[j]
            t = column_step_length(settings, block, z_star, gradient, 1 / eps + tau)
            z_star = z_star - t * block @ (block.conj().T @ gradient(z_star))
        block, rows = row_blocks[i], slice(i * r, (i + 1) * r)
        t = 1 / (f.lipschitz * np.linalg.norm(block, 2) ** 2)
        x_star = x_star - t * block.conj().T @ (block @ x - b[rows] + z_star[rows])
        x = f.primal(x_star)
    return x


def system(complex_, seed=0):
    rng = np.random.default_rng(seed)
    A = normal(rng, (23, 12), complex_) * (rng.random((23, 12)) < 0.6)
    A[4], A[:, 7] = 0, 0
    return rng, A


def assert_same_iterates(A, b, settings, form=np.asarray, weights=None):
    outcome, _ = run_solver(form(A), b, settings, weights)
    w = np.ones(len(b)) if weights is None else weights
    expected = algorithm_1(w[:, None] * A, w * b, settings)
    assert outcome.status == "finished" and outcome.iterations == settings.max_iter
    assert expected.any() and error(outcome.x, expected) < 1e-9


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("f", OBJECTIVES)
def test_every_objective_and_misfit(f, form, complex_):
    rng, A = system(complex_)
    for g, (r, c) in itertools.product(["l2", "huber"], [(1, 1), (5, 5)]):
        planted = plant(rng, A, f, g)
        settings = Settings("gerk", row_block=r, col_block=c, stop="none", max_iter=90, **planted.options)
        assert_same_iterates(A, planted.b, settings, FORMS[form])


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("form", [*FORMS, "blas"])
@pytest.mark.parametrize("step", ["constant", "adaptive", "exact"])
def test_column_steps_blocks_and_weights(step, form, complex_, monkeypatch):
    if form == "blas":
        monkeypatch.setattr(side, "_BLAS_BLOCK_BYTES", 0)
        monkeypatch.setattr(side, "_BLAS_LINES", 2)
    rng, A = system(complex_)
    weights = rng.random(len(A)) * (np.arange(len(A)) != 9)
    for g, (r, c), w in itertools.product(["l2", "huber"], [(1, 1), (4, 5), (99, 2)], [None, weights]):
        planted = plant(rng, A, "l1", g)
        blocks = {"row_block": r, "col_block": c, "step": step}
        settings = Settings("gerk", stop="none", max_iter=40, seed=3, **blocks, **planted.options)
        assert_same_iterates(A, planted.b, settings, FORMS.get(form, np.asarray), w)


@pytest.mark.parametrize("sampling", ["uniform", "shuffle", "cyclic"])
@pytest.mark.parametrize(("method", "f"), [("rek", "l2"), ("srk", "l1"), ("rk", "l2")])
def test_the_special_cases_across_checks(method, f, sampling):
    rng, A = system(False)
    settings = Settings(method, ObjectiveSpec(f, 0.2), sampling=sampling, stop="none", max_iter=500)
    assert_same_iterates(A, normal(rng, len(A)), settings)


def test_single_precision_with_a_complex_b_is_computed_in_double():
    rng, A = system(False)
    narrow = A.astype(np.float32)
    settings = Settings("rek", stop="none", max_iter=90)
    assert_same_iterates(narrow.astype(float), normal(rng, 23, True), settings, lambda _: narrow)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("g", ["l2", "huber"])
@pytest.mark.parametrize("f", OBJECTIVES)
def test_it_reaches_a_planted_optimum(f, g, form, complex_):
    rng = np.random.default_rng(1)
    A = random_matrix(rng, 30, 12, rank=8, condition=3, complex_=complex_)
    planted = plant(rng, A, f, g)
    outcome, _ = run_solver(FORMS[form](A), planted.b, Settings("gerk", tol=1e-9, **planted.options))
    assert outcome.status == "converged" and error(outcome.x, planted.x) < 1e-6
