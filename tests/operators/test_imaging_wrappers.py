"""The bases, the real parts and the differences, each against the matrix that it stands for."""

import math

import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.sparse
from oracle import error, make_operator, normal

from gerk_cli.operators import gram, in_basis
from gerk_cli.operators.bases import make_basis
from gerk_cli.operators.differences import Differences
from gerk_cli.operators.in_basis import InBasis
from gerk_cli.operators.real_parts import RealParts
from gerk_cli.operators.response import Influence, Response

SHAPES = [(16,), (37,), (8, 16), (9, 1, 14), (4, 6, 5)]


def assert_is_its_matrix(A, matrix, rng, paired=False):
    complex_ = np.iscomplexobj(matrix)
    x, w = normal(rng, (3, A.n), complex_), normal(rng, (3, A.m), complex_)
    assert np.vdot(w, A.forward(x)) == pytest.approx(np.vdot(A.adjoint(w), x), rel=1e-11)
    psi = Influence(np.array([[0.5], [1], [2]]), np.array([[0.1], [0], [0.3]]), paired)
    for scale in (None, rng.random((3, A.m)), np.repeat(rng.random(A.m // 2), 2)):
        fit, gradient = A.gradient(x, w, scale, psi)
        assert error(fit, x @ matrix.T) < 1e-12
        assert error(gradient, Response(w, scale, psi)(x @ matrix.T) @ matrix.conj()) < 1e-12
    assert error(A.toarray(), matrix) < 1e-12
    assert error(gram.column_gram(A), matrix.conj().T @ matrix) < 1e-12
    for found, axis in zip(A.survey(), (1, 0), strict=True):
        assert error(found, np.linalg.norm(matrix, axis=axis)) < 1e-12


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["dct", "haar", "db2", "bior2.2", "dense", "sparse"])
def test_a_basis_composes_with_a(name, shape):
    rng, n = np.random.default_rng(0), math.prod(shape)
    complex_, D = len(shape) == 2, normal(rng, (n, n + 3), len(shape) == 2)
    basis = make_basis({"dense": D, "sparse": scipy.sparse.csr_array(D)}.get(name, name), shape)
    D = D if name in ("dense", "sparse") else basis.synthesise(np.eye(basis.size)).T
    assert np.linalg.matrix_rank(D) == n
    assert basis.orthonormal == (basis.size == n and np.allclose(D.T @ D, np.eye(n)))
    matrix, weights = normal(rng, (12, n), complex_), rng.uniform(0.5, 2, 12)
    A = InBasis(make_operator(scipy.sparse.csr_array(matrix) if len(shape) > 1 else matrix), basis)
    assert_is_its_matrix(A.weighted(weights), weights[:, None] * matrix @ D, rng)


def test_coefficients_are_those_of_scipy_and_pywavelets():
    x = normal(np.random.default_rng(0), (16, 32))
    wavelets = pywt.coeffs_to_array(pywt.wavedecn(x, "db2", "periodization"))[0]
    for name, wanted in (("dct", scipy.fft.dctn(x, norm="ortho")), ("db2", wavelets)):
        assert error(make_basis(name, x.shape).analyse(x.reshape(1, -1)), wanted.ravel()) < 1e-14


def test_the_norms_of_a_large_product_are_estimated(monkeypatch):
    monkeypatch.setattr(in_basis, "_CHEAP_FLOP", 0)
    matrix = scipy.sparse.random_array((900, 256), density=0.01, format="csr", rng=0)
    A = InBasis(make_operator(matrix), make_basis("dct", (256,)))
    ratios = A.survey().column_norms / np.linalg.norm(scipy.fft.dct(matrix.toarray(), norm="ortho"), axis=0)
    assert 0.5 < ratios.min() < 0.99 and 1.01 < ratios.max() < 1.5


@pytest.mark.parametrize("weights", ["none", "by pairs", "by rows"])
@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_real_parts_are_interleaved_rows(form, complex_, weights):
    rng = np.random.default_rng(0)
    matrix = normal(rng, (11, 7), complex_) * (rng.random((11, 7)) < 0.6)
    A, parts = RealParts(make_operator(form(matrix))), np.stack([matrix.real, matrix.imag], 1).reshape(22, 7)
    if weights != "none":
        factors = rng.uniform(0.5, 2, 22) if weights == "by rows" else np.repeat(rng.uniform(0.5, 2, 11), 2)
        A, parts = A.weighted(factors), factors[:, None] * parts
    assert_is_its_matrix(A, parts, rng, paired=True)


@pytest.mark.parametrize("shape", SHAPES)
def test_differences_are_forward_and_zero_at_the_far_edge(shape):
    rng, grid = np.random.default_rng(0), Differences(shape)
    x = normal(rng, shape, True).squeeze()
    wanted = [np.diff(x, axis=axis, append=x.take([-1], axis)).ravel() for axis in range(x.ndim)]
    assert np.array_equal(grid.forward(x.ravel()), wanted)
    field = normal(rng, (grid.axes, grid.n), True) * grid.inside
    assert np.vdot(field, wanted) == pytest.approx(np.vdot(grid.adjoint(field), x), rel=1e-12)
