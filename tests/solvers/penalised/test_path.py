"""`--alpha auto` by cross-validation, `--folds` and `--path`."""

import json

import numpy as np
import pytest
import scipy.sparse
from commands import gerk, ranks
from oracle import error, normal
from solvers.test_resuming import assert_resumes_to_the_same_bits

from gerk_cli import solve
from gerk_cli.errors import InputError
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.penalised import columns, setup
from gerk_cli.solvers.penalised.grid import Grid
from gerk_cli.solvers.stages.penalised import quadratic
from gerk_cli.solvers.validation import Folds
from gerk_cli.system.communicator import Communicator


def system(m=60, n=400, noise=0.2, seed=0, complex_=False):
    rng = np.random.default_rng(seed)
    A, x = normal(rng, (m, n), complex_), np.r_[2.0, -1.5, 1.0, 1.5, np.zeros(n - 4)]
    return A, A @ x + noise * normal(rng, m, complex_), x


def with_path(A, b, **options):
    result = solve(A, b, alpha="auto", path="path.csv", **options)
    assert result.status == "converged"
    return result, np.genfromtxt("path.csv", delimiter=",", names=True)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("route", ["columns", "Gram matrices", "one fold at a time", "gradient steps"])
def test_the_table_is_that_of_separate_fits_without_each_fold(route, refit, monkeypatch):
    A, b, _ = system(900, 300, noise=2) if route == "Gram matrices" else system(120, 300, noise=1)
    A, b, labels = A * (abs(A) > 0.3) + 0.0, b + 5, np.arange(len(b)) % 7 % 3
    with monkeypatch.context() as patch:
        patch.setattr(columns, "_SMALL_ENTRIES", 0)
        if route == "one fold at a time":
            patch.setattr(columns.Columns, "fits", lambda self, chosen: len(chosen) == 1)
        if route == "gradient steps":
            patch.setattr(setup, "widest", lambda problem: 1e-3)
        options = {"f": "l1", "intercept": True, "refit": refit}
        result, path = with_path(scipy.sparse.csr_array(A), b, folds=labels, **options)
    (best,) = np.flatnonzero(path["chosen"])
    assert (path["alpha"][best], path["validation_error"][best]) == (result.alpha, result.validation_error)
    assert 0 < best < len(path) - 1 and not result.notes and np.all(np.diff(path["alpha"]) < 0)
    squares = np.empty(len(b))
    for out in labels == np.arange(3)[:, None]:
        fold = solve(A[~out], b[~out], alpha=result.alpha * np.mean(~out), **options)
        squares[out] = (b[out] - A[out] @ fold.x - fold.intercept) ** 2
    assert result.validation_error == pytest.approx(squares.mean(), rel=1e-2 if "steps" in route else 1e-8)
    assert error(result.x, solve(A, b, alpha=result.alpha, **options).x) < 1e-5
    residual = np.linalg.norm(b - A @ result.x - result.intercept) / np.linalg.norm(b - b.mean())
    assert path["nnz"][best] == result.nnz and path["residual"][best] == pytest.approx(residual, rel=1e-2)


@pytest.mark.parametrize(
    ("complex_", "options"),
    [
        (False, {"f": "l1", "refit": True, "standardize": True}),
        (True, {"f": "l1-split", "refit": True, "folds": 3}),
        (True, {"f": "l1", "refit": True, "real": True, "g": "huber", "folds": 3}),
        (False, {"f": "group", "groups": 4, "refit": True, "lower": -2, "upper": 3, "folds": 3}),
        (False, {"f": "nuclear", "shape": "10x4", "refit": True, "folds": 3}),
        (False, {"f": "huber", "folds": 3}),
        (False, {"f": "l1", "lam": 50, "sum": 3.0, "folds": 3}),
    ],
)
def test_it_recovers_a_simple_x(complex_, options):
    A, b, x = system(n=40, noise=0.1, complex_=complex_)
    result = solve(A, b, alpha="auto", **options)
    assert result.status == "converged" and error(result.x.ravel(), x) < 0.08


def test_a_robust_path_ignores_outliers_in_a_wide_system():
    A, b, x = system(m=100, n=300, noise=0.05)
    b[::20] = 1e30, -40, 1e3, 20, -1e8
    result = solve(A, b + 3, f="l1", g="huber", alpha="auto", refit=True, intercept=True)
    assert result.status == "converged" and error(result.x, x) < 0.015 and abs(result.intercept - 3) < 0.05
    assert result.outliers == 5 and 0.03 < result.eps < 0.12 and result.validation_error < 0.02


def test_an_ill_posed_ridge_within_bounds_is_not_left_to_the_noise():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    A, x = (0.0625 + (t[:, None] - t) ** 2) ** -1.5, np.sin(np.pi * t)
    assert error(solve(A, A @ x + normal(rng, 50), alpha="auto", nonneg=True).x, x) < 0.1


def test_the_seed_decides_the_folds_and_each_right_hand_side_has_its_own_path():
    A, b, _ = system(n=50, noise=1)
    one, again, other = (solve(A, b, f="l1", alpha="auto", seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(one.x, again.x) and one.validation_error != other.validation_error
    both = solve(A, np.c_[b, 100 * b], f="l1", alpha="auto", seed=1, path="path.jsonl")
    np.testing.assert_allclose(both.x, np.c_[one.x, 100 * one.x], atol=1e-6)
    with open("path.jsonl") as file:
        chosen = [(row["rhs"], row["alpha"]) for row in map(json.loads, file) if row["chosen"]]
    assert chosen == [(0, pytest.approx(one.alpha)), (1, pytest.approx(100 * one.alpha))]


def test_rows_without_weight_take_no_part():
    A, b, _ = system(n=50)
    labels, kept = np.arange(60) % 4, np.arange(60) % 5 > 0
    gaps = np.c_[np.where(kept, b, np.nan), b]
    result, path = with_path(A, gaps, f="l1", folds=labels, missing="nan")
    alone = solve(A[kept], b[kept], f="l1", alpha="auto", folds=labels[kept])
    assert result.rhs[0]["validation_error"] == pytest.approx(alone.validation_error)
    assert error(result.x[:, 0], alone.x) < 1e-8 and set(path["rhs"]) == {0, 1}


def test_it_says_when_the_best_alpha_is_at_an_end():
    A, b, x = system(n=100, noise=0)
    noise = normal(np.random.default_rng(3), 60)
    result = solve(A, np.c_[noise, b, 0 * b], f="l1", alpha="auto")
    assert result.status == "converged" and error(result.x[:, 1], x) < 1e-4
    assert [note[:33] for note in result.notes] == [
        "For rhs 0, 2: No x predicts b cle",
        "For rhs 1: The best α is the smal",
    ]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"alpha": -1}, "a number from 0 up"),
        ({"alpha": "auto", "folds": 61}, "more folds than the 60 rows"),
        ({"alpha": "auto", "folds": np.zeros(59)}, "one label for each row"),
        ({"alpha": "auto", "folds": np.zeros(60)}, "All rows are in one fold"),
        ({"alpha": "auto", "noise": 1}, "cannot be combined"),
        ({"alpha": 1, "path": "path.csv"}, "does not apply unless"),
    ],
)
def test_bad_input_is_refused(options, said):
    with pytest.raises(InputError, match=said):
        solve(*system()[:2], f="l1", **options)


@pytest.mark.parametrize(
    ("excess", "taken"),
    [([0.2, -0.1, 0.1, -0.15], 0), ([0.1, 0.1, 0.1, 0.1], 1), ([9, -0.1, -0.1, -0.1], 1)],
    ids=["chance", "worse in every fold", "one bad fold"],
)
def test_a_refit_takes_a_larger_alpha_only_where_chance_explains_its_error(excess, taken):
    folds, least = Folds(np.arange(4), np.ones(4), Communicator(), False), np.array([1.0, 2.0, 3.0, 2.0])
    grid = Grid(np.array([3.0, 2.0, 1.0]), patience=6, standard_errors=1.0)
    assert grid.best(folds, np.array([least + excess, least, least + 1])) == taken


@pytest.mark.parametrize(
    ("options", "every"),
    [
        ({"alpha_auto": True, "intercept": True, "folds": 2}, 1),
        ({"alpha": 3.0, "g": "huber", "intercept": True, "standardize": True}, 1),
        ({"alpha_auto": True, "refit": True, "folds": 2}, 1),
        ({"alpha_auto": True, "folds": 2, "max_passes": 150}, 7),
        ({"alpha_auto": True, "f": ObjectiveSpec()}, 5),
    ],
)
def test_a_resumed_run_gives_the_same_bits(options, every, monkeypatch):
    if every > 1:
        monkeypatch.setattr(setup, "widest", lambda problem: 1e-3)
        monkeypatch.setattr(quadratic, "_decomposition_for", lambda problem: (None, 0))
    A, b, _ = system(m=40, n=260)
    assert_resumes_to_the_same_bits(A, b, Settings(**{"f": ObjectiveSpec("l1")} | options), every)


@pytest.mark.parametrize("flags", [("--f", "l1", "--g", "huber", "--folds", "3", "--standardize"), ()])
def test_ranks_choose_the_same_alpha(flags):
    A, b, _ = system(n=270)
    np.save("A.npy", A / np.arange(1, 271) ** 0.2)
    np.save("b.npy", b)
    common = ("solve", "A.npy", "b.npy", "--alpha", "auto", "--intercept", *flags)
    assert gerk(*common, "-o", "one.npy").returncode == 0
    assert gerk(*common, "-o", "two.npy", "--mpi", "--path", "path.csv", launcher=ranks(2)).returncode == 0
    assert error(np.load("two.npy"), np.load("one.npy")) < 1e-5
