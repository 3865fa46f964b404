"""`--basis`, against the same solve on the product that it never forms."""

import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.io
import scipy.sparse
from commands import invoke
from oracle import error, normal

from gerk_cli import solve
from gerk_cli.errors import InputError

SHAPE, N = (8, 8), 64


def matrix_of(name, rng):
    units = np.eye(N).reshape(N, *SHAPE)
    if name == "dct":
        return np.array([scipy.fft.dctn(unit, norm="ortho").ravel() for unit in units])
    if name == "haar":
        return np.array([pywt.coeffs_to_array(pywt.wavedecn(unit, name))[0].ravel() for unit in units])
    return normal(rng, (N, 80), name == "complex") * (rng.random((N, 80)) < 0.3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("dct", {"f": "l1"}),
        ("dct", {"f": "huber"}),
        ("dct", {"f": "l1", "alpha": "auto"}),
        ("haar", {"f": "l1", "alpha": 0.3, "g": "huber", "eps": 0.5}),
        ("haar", {"f": "group", "groups": 4, "alpha": 0.5}),
        ("haar", {"f": "l1", "noise": 0.1, "refit": True}),
        ("dense", {"f": "group", "groups": np.arange(80) % 20}),
        ("dense", {"alpha": 2.0}),
        ("sparse", {"f": "l1", "alpha": 0.3, "intercept": True}),
        ("complex", {"f": "l1-split"}),
    ],
)
def test_f_acts_on_the_coefficients(name, options):
    rng = np.random.default_rng(1)
    A, D = normal(rng, (45, N)), matrix_of(name, rng)
    b = A @ D[:, [3, 17, 40]].real @ [2, -1, 3] + 0.01 * normal(rng, 45)
    basis = name if name in ("dct", "haar") else scipy.sparse.csr_array(D) if name == "sparse" else D
    found = solve(A, b, basis=basis, shape=SHAPE, tol=1e-9, **options)
    wanted = solve(A @ D, b, tol=1e-9, **options)
    assert found.status == wanted.status == "converged"
    assert error(found.coefficients.ravel(), wanted.x) < 1e-6
    assert found.x.shape == SHAPE and error(found.x.ravel(), D @ wanted.x) < 1e-6


def test_a_length_that_cannot_be_halved_gets_more_coefficients():
    rng, x = np.random.default_rng(0), np.repeat([1.0, 3, -2], [32, 32, 37])
    A = normal(rng, (60, 101))
    found = solve(A, np.c_[A @ x, -A @ x], f="l1", basis="haar")
    assert error(found.x, np.c_[x, -x]) < 1e-6 and found.coefficients.shape == (128, 2)


def test_the_command_reads_a_basis_and_writes_the_coefficients(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    A, D, c = normal(rng, (30, N)), matrix_of("sparse", rng), 2.0 * (np.arange(80) % 30 == 0)
    np.savez("p.npz", A=A, b=A @ D @ c)
    scipy.io.mmwrite("D.mtx", scipy.sparse.coo_array(D))
    given = (
        "solve",
        "p.npz",
        "--f",
        "l1",
        "--basis",
        "D.mtx",
        "--coefficients",
        "c.csv",
        "--checkpoint",
        "k",
    )
    cut = invoke(*given, "--max-passes", "3")
    assert cut.code == 1 and "coefficients are not known" in cut.err and not (tmp_path / "c.csv").exists()
    assert invoke(*given).code == 0
    assert error(np.loadtxt("c.csv"), c) < 1e-6 and error(np.load("x.npy"), D @ c) < 1e-6


def test_a_run_that_is_cut_short_has_the_coefficients_of_its_x():
    rng = np.random.default_rng(0)
    found = solve(normal(rng, (30, N)), normal(rng, 30), f="l1", basis="dct", max_iter=1)
    assert found.status == "limit" and found.x.any()
    assert error(found.coefficients, scipy.fft.dct(found.x, norm="ortho")) < 1e-14


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": "db99"}, "neither a file nor the name of a transform"),
        ({"basis": "morl"}, "a discrete wavelet"),
        ({"basis": np.ones((5, 3))}, "a row for each entry of x"),
        ({"basis": np.full((4, 3), np.nan)}, "NaN in row 1"),
        ({"basis": scipy.sparse.eye_array(4) * np.inf}, "row 1, column 1"),
        ({"basis": np.eye(4) * 1j, "real": True}, "needs a real basis"),
        ({"basis": np.ones((4, 6)), "f": "group", "groups": 4}, "The basis has 6 columns"),
        ({"basis": np.ones((4, 6)), "f": "group", "groups": [0, 0, 1, 1]}, "one label for each coefficient"),
        ({"basis": "dct", "nonneg": True}, "it binds x"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        solve(np.eye(4), np.ones(4), **options)
