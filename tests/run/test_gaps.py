"""`--missing`, and weights of b's shape, against a solve by SVD for each column."""

import numpy as np
import pytest
import scipy.sparse
from oracle import error, random_matrix

from gerk_cli import solve
from gerk_cli.errors import InputError
from gerk_cli.solvers.remarks import merged
from gerk_cli.solvers.stages.many import groups

NAN = float("nan")


def network(rng):
    days = np.eye(12)
    return np.concatenate([days[gap:] - days[:-gap] for gap in (1, 2)])[:, 1:]


MATRICES = {
    "tall": lambda rng: rng.standard_normal((25, 6)),
    "wide": lambda rng: rng.standard_normal((8, 15)),
    "deficient": lambda rng: random_matrix(rng, 14, 9, rank=6),
    "complex": lambda rng: rng.standard_normal((9, 5)) + 1j * rng.standard_normal((9, 5)),
    "network": network,
    "years": lambda rng: np.vander(np.linspace(2000, 2020, 30), 3) * [1e-6, 1e-3, 1],
    "zero column": lambda rng: rng.standard_normal((12, 4)) * [1, 0, 1e3, 1],
}


def oracle(A, B, W, damp=0.0):
    """The solutions, and the rank of each."""
    below = damp * np.eye(A.shape[1])
    fits = [
        np.linalg.lstsq(np.r_[w[:, None] * A, below], np.r_[w * b, np.zeros(len(below))], rcond=1e-12)
        for b, w in zip(B.T, W.T, strict=True)
    ]
    return np.transpose([fit[0] for fit in fits]), np.array([fit[2] for fit in fits])


def with_gaps(rng, A, k, weighted=False):
    B, seen = rng.standard_normal((len(A), k)), rng.random((len(A), k)) > 0.35
    seen[0] = True
    return B, seen, rng.uniform(0.1, 3, B.shape) if weighted else np.ones(B.shape)


def worst(X, want):
    return max(error(x, one) for x, one in zip(X.T, want.T, strict=True))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("k", [1, 5, 200], ids=["one", "groups", "compiled"])
@pytest.mark.parametrize("kind", MATRICES)
def test_each_column_gets_the_least_norm_solution_for_its_rows(kind, k, weighted, monkeypatch):
    rng = np.random.default_rng(k)
    A = MATRICES[kind](rng)
    B, seen, W = with_gaps(rng, A, k, weighted)
    if k > 100:
        monkeypatch.setattr(groups, "solve", lambda *arguments: pytest.fail("left the compiled path"))
    result = solve(A, np.where(seen, B, NAN), missing="nan", weights=W if weighted else None)
    want, ranks = oracle(A, B, W * seen)
    assert result.status == "converged" and worst(result.x.reshape(want.shape), want) < 1e-7
    assert [own["rank"] for own in result.rhs] == ranks.tolist()
    residuals = np.linalg.norm(W * seen * (B - A @ want), axis=0) / np.linalg.norm(W * seen * B, axis=0)
    assert [own["residual"] for own in result.rhs] == pytest.approx(residuals, abs=1e-9)
    if k > 1 and (open_ones := np.count_nonzero(ranks < A.shape[1])):
        assert any(f"do not determine x for {open_ones} right-hand side" in note for note in result.notes)


@pytest.mark.parametrize("k", [4, 60])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_damping_and_an_intercept_see_only_the_remaining_rows(form, k):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((12, 6))
    B, seen, _ = with_gaps(rng, A, k)
    shared, given = rng.uniform(1, 2, 12), np.where(seen, B, NAN)
    damped = solve(form(A), given, missing="nan", weights=shared, damp=0.5)
    assert worst(damped.x, oracle(A, B, shared[:, None] * seen, 0.5)[0]) < 1e-6
    result = solve(form(A), given, missing="nan", intercept=True)
    for b, rows, x, own in zip(B.T, seen.T, result.x.T, result.rhs, strict=True):
        want = np.linalg.lstsq(A[rows] - A[rows].mean(axis=0), b[rows] - b[rows].mean(), rcond=1e-12)[0]
        assert error(x, want) < 1e-6 and own["intercept"] == pytest.approx((b - A @ want)[rows].mean())


def test_a_nearly_singular_choice_of_rows_is_not_taken_for_a_singular_one():
    rng = np.random.default_rng(0)
    A = np.vander(np.linspace(-1, 1, 200), 8)
    X = rng.standard_normal((8, 40))
    seen = np.arange(200)[:, None] < np.arange(20, 60)
    result = solve(A, np.ma.array(A @ X, mask=~seen), missing="nan")
    assert result.rank == 8
    for x, want, own in zip(result.x.T, X.T, result.rhs, strict=True):
        assert own["status"] != "converged" or error(x, want) < 1e-4
    assert result.rhs[-1]["status"] == "converged"


def test_amplified_noise_is_noted():
    rng = np.random.default_rng(0)
    B, seen, _ = with_gaps(rng, A := random_matrix(rng, 60, 8, condition=1e6), 40)
    result = solve(A, np.where(seen, A @ B[:8] + 1e-3 * B, NAN), missing="nan")
    assert any("mostly noise" in note for note in result.notes)


def test_the_coefficients_of_each_group_reach_their_columns():
    rng = np.random.default_rng(0)
    B, seen, _ = with_gaps(rng, A := rng.standard_normal((20, 4)), 3)
    seen[:, 1] = False
    result = solve(A, np.where(seen, B, NAN), missing="nan", basis=2 * np.eye(4))
    np.testing.assert_allclose(2 * result.coefficients, result.x)
    assert np.isnan(result.x).any(axis=0).tolist() == [False, True, False]


@pytest.mark.parametrize("dtype", [float, np.float32, np.int16])
def test_a_fill_value_is_a_gap_and_a_column_without_rows_fails_no_other(dtype):
    fill = -9999 if dtype is np.int16 else -999.9
    B = np.array([[1, fill, fill], [3, fill, 4], [fill, fill, 6]], dtype)
    result = solve(np.ones((3, 1)), B, missing=fill, residuals=True)
    np.testing.assert_allclose(result.x, [[2, NAN, 5]])
    np.testing.assert_allclose(result.residuals, [[-1, NAN, NAN], [1, NAN, -1], [NAN, NAN, 1]])
    assert [own["status"] for own in result.rhs] == ["converged", "empty", "converged"]
    assert (result.status, result.nnz, result.rank) == ("converged", 2, 1) and result.residual > 0
    assert result.notes == ("No row is left for 1 right-hand side, so x is NaN there.",)


def test_a_group_that_meets_its_limit_does_not_keep_the_others_from_their_turn():
    rng = np.random.default_rng(0)
    A = np.r_[np.eye(10), rng.standard_normal((20, 10))]
    B, seen, _ = with_gaps(rng, A, 3)
    seen[:, 1] = np.arange(30) < 10
    result = solve(A, np.where(seen, B, NAN), missing="nan", row_block=1, col_block=1, max_passes=9)
    assert [own["status"] for own in result.rhs] == ["limit", "converged", "limit"]
    assert result.x[:, 0].any() and result.x[:, 2].any() and result.passes <= 9


@pytest.mark.parametrize(
    ("b", "options", "words"),
    [
        ([NAN, NAN], {"missing": "nan"}, "Every entry of b is missing"),
        (np.full((2, 3), 7), {"missing": 7}, "Every entry of b is missing"),
        ([1, np.inf], {"missing": "nan"}, "Inf in row 2"),
        (np.ones((2, 3)), {"weights": np.zeros((2, 3))}, "All weights are 0"),
        (np.ones((2, 3)), {"weights": np.ones((2, 3)), "method": "rk"}, "takes one column of weights"),
        ([[1, NAN], [1, 1]], {"missing": "nan", "weights": [NAN, 1]}, "weights has NaN in row 1"),
    ],
)
def test_bad_input_is_refused(b, options, words):
    with pytest.raises(InputError, match=words):
        solve(np.eye(2), b, **options)


def test_notes_that_differ_in_their_figures_become_one():
    texts = ["The rank is 1,200 of 1,500 in l1.", "The rank is 900 to 950 of 1,500 in l1.", "Off by 1e-05."]
    notes = merged(dict(zip(texts, np.eye(3, dtype=bool), strict=True)))
    assert {text: about.tolist() for text, about in notes.items()} == {
        "The rank is 900 to 1,200 of 1,500 in l1.": [True, True, False],
        "Off by 1e-05.": [False, False, True],
    }
