import json
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import scipy.sparse.linalg
from oracle import error
from systems import METHODS, easy, save

import gerk_cli
from gerk_cli import open_matrix, solve
from gerk_cli.errors import InputError


def test_the_public_names_are_three():
    assert gerk_cli.__all__ == ["Result", "open_matrix", "solve"]
    assert isinstance(solve([[2.0]], [4.0]), gerk_cli.Result)
    assert not hasattr(gerk_cli, "Solver")


def test_it_prints_nothing_writes_nothing_and_leaves_signals_alone(tmp_path, capfd, monkeypatch):
    A, b, x = easy()
    save(A=A)
    monkeypatch.setattr(signal, "signal", lambda *arguments: pytest.fail("installed a handler"))
    result = solve("A.npy", b)
    assert error(result.x, x) < 1e-5 and result.success
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["A.npy"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "form",
    [np.asarray, np.asfortranarray, np.ndarray.tolist, scipy.sparse.csr_array, scipy.sparse.coo_matrix],
)
def test_it_takes_arrays_and_leaves_them_as_they_were(form, method):
    A, b, x = easy()
    assert error(solve(form(A), b, method=method, tol=1e-9).x, x) < 1e-7
    assert (easy()[0] == A).all() and (b == easy()[1]).all()


def test_it_takes_paths_and_data_sets():
    A, b, x = easy(complex_=True)
    with h5py.File("both.h5", "w") as file:
        file["A"], file["b"] = A, b
    assert error(solve(Path("both.h5")).x, x) < 1e-5
    with h5py.File("both.h5") as file:
        assert error(solve(file["A"], file["b"]).x, x) < 1e-5
        assert file["A"].shape == A.shape


@pytest.mark.parametrize(
    "form", [lambda b: b[None], lambda b: b[:, None], lambda b: scipy.sparse.csr_array(b[None])]
)
def test_b_may_be_a_row_a_column_or_sparse(form):
    A, b, x = easy()
    result = solve(A, form(b))
    assert result.x.shape == x.shape and error(result.x, x) < 1e-5


@pytest.mark.parametrize("method", METHODS)
def test_weights_with_several_right_hand_sides_and_residuals(method):
    A, b, _ = easy()
    B, w = np.column_stack([b, 1j * b[::-1], 0 * b]), np.linspace(0, 2, len(b))
    X = np.linalg.lstsq(w[:, None] * A, w[:, None] * B)[0]
    result = solve(A, B, weights=w, method=method, tol=1e-9, residuals=True, reference=X)
    assert error(result.x, X) < 1e-7 and result.error < 1e-7
    assert error(result.residuals, B - A @ result.x) < 1e-13
    assert [own["status"] for own in result.rhs] == ["converged"] * 3
    assert result.residual == max(own["residual"] for own in result.rhs)


def test_the_status_is_that_of_the_worst_right_hand_side():
    A, b, _ = easy()
    result = solve(A, np.column_stack([0 * b, b]), method="gerk", max_iter=100)
    assert [own["status"] for own in result.rhs] == ["converged", "limit"]
    assert result.status == "limit" and not result.success
    assert any(note.startswith("For rhs 1: ") for note in result.notes)


@pytest.mark.parametrize("method", METHODS)
def test_the_figures_describe_x(method):
    A, b, x = easy()
    result = solve(A, b, method=method, reference=2 * x)
    assert result.residual == pytest.approx(error(A @ result.x, b))
    assert result.error == pytest.approx(0.5, rel=1e-4)
    assert (result.m, result.n, result.nnz, result.outliers) == (40, 12, 12, None)
    assert json.loads(json.dumps(result.summary(), allow_nan=False)) == result.summary()


@pytest.mark.parametrize("method", METHODS)
def test_outliers_are_counted(method):
    A, _, x = easy(80, 4)
    b = A @ x + 1e-3 * np.cos(np.arange(80))
    b[[3, 30, 60]] += 5
    result = solve(A, b, g="huber", eps=0.01, tau=1e-3, method=method, residuals=True)
    assert result.outliers == 3
    assert np.flatnonzero(abs(result.residuals) > 1).tolist() == [3, 30, 60]


def test_shape_gives_a_matrix_and_takes_one_as_reference():
    A, b, x = easy()
    result = solve(A, b, shape=(3, 4), reference=x.reshape(3, 4))
    assert error(result.x, x.reshape(3, 4)) < 1e-5 and result.error < 1e-5


def test_groups_may_be_a_size_numbers_words_or_a_file():
    A, b, _ = easy(8, 12)
    Path("labels.txt").write_text("\n".join("aaabbbcccddd") + "\n")
    forms = (np.repeat(2**60 + np.arange(4), 3), list("aaabbbcccddd"), "labels.txt")
    by_size = solve(A, b, f="group", groups=3).x
    assert all(error(solve(A, b, f="group", groups=form).x, by_size) < 1e-12 for form in forms)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"b": np.ones(39)}, "b has 39 values, but A has 40 rows"),
        ({"b": np.ones(12)}, "give --transpose"),
        ({"b": np.ones((2, 40))}, "must be a column"),
        ({"b": None}, "b is missing"),
        ({"b": np.r_[np.ones(39), np.nan]}, "b has NaN in row 40"),
        ({"b": np.c_[np.ones(40), np.r_[1, -np.inf, np.ones(38)]]}, "Inf in row 2, column 2"),
        ({"A": np.full((40, 12), np.inf)}, "A has Inf in row 1, column 1"),
        ({"A": np.ones((40, 0))}, "is empty"),
        ({"weights": np.ones(12)}, "weights has 12 values, but A has 40 rows"),
        ({"weights": np.arange(40) - 1}, "-1 in row 1"),
        ({"weights": np.zeros(40)}, "All weights are 0"),
        ({"weights": np.ones(40, complex)}, "must be real"),
        ({"weights": np.ones((40, 2))}, "one column"),
        ({"reference": np.ones(5)}, "x has 12 values"),
        ({"f": "group", "groups": 5}, "groups of 5"),
        ({"f": "group", "groups": [0, 1]}, "groups has 2 values"),
        ({"shape": (5, 2)}, "10 entries"),
        ({"shape": (3, 4), "b": np.ones((40, 2))}, "--shape does not apply"),
        ({"nonneg": True, "b": np.ones(40, complex)}, "--nonneg needs real data, but b is complex"),
        ({"method": "rk", "row_probs": np.zeros(40)}, "no value above 0"),
        ({"memory": "10M"}, "Give --memory"),
        ({"scratch": "absent"}, "not a writable folder"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(change, words, tmp_path):
    A, b, _ = easy()
    with pytest.raises(InputError, match=words):
        solve(**{"A": A, "b": b, "output": "x.npy", "log": "x.csv", "checkpoint": "c"} | change)
    assert not list(tmp_path.iterdir())


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="Did you mean 'max_iter'"):
        solve([[1]], [1], maxiter=3)


@pytest.mark.parametrize("dense", [True, False])
def test_an_open_matrix_multiplies_and_is_solved_many_times_without_its_file(dense):
    A, b, x = easy(complex_=True)
    scipy.io.mmwrite("A.mtx", A if dense else scipy.sparse.coo_array(A), precision=17)
    with open_matrix("A.mtx") as matrix:
        Path("A.mtx").unlink()
        assert (matrix.shape, matrix.sparse) == (A.shape, not dense)
        assert error(matrix.toarray(), A) < 1e-15
        assert error(matrix @ np.eye(12), A) < 1e-15 and error(matrix.rmatvec(b), A.conj().T @ b) < 1e-14
        assert error(scipy.sparse.linalg.lsqr(matrix, b, atol=1e-12)[0], x) < 1e-8
        for method in METHODS:
            assert error(solve(matrix, b, method=method, tol=1e-9, checkpoint=method).x, x) < 1e-7
        assert error(solve(matrix, x, transpose=True).x, np.linalg.lstsq(A.T, x)[0]) < 1e-5
    with pytest.raises(InputError, match="closed"):
        solve(matrix, b)
