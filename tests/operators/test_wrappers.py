"""Each wrapper against the matrix that it stands for."""

import numpy as np
import pytest
import scipy.sparse
from oracle import error, make_operator, normal

from gerk_cli.operators import gram
from gerk_cli.operators.dense import Dense
from gerk_cli.operators.response import Influence, Response
from gerk_cli.operators.wrappers import Centred, Columns, Damped, Restricted, Scaled, WithColumn

M, N = 23, 9
SCALE, COLUMN, CHOSEN = np.arange(1.0, N + 1), np.linspace(1, 2, M), np.array([7, 0, 3])
WRAPPERS = {
    "dense": lambda A, matrix: (Dense(matrix, A.workspace), matrix),
    "scaled": lambda A, matrix: (Scaled(A, SCALE), matrix * SCALE),
    "columns": lambda A, matrix: (Columns(A, CHOSEN), matrix[:, CHOSEN]),
    "with a column": lambda A, matrix: (WithColumn(A, COLUMN), np.c_[matrix, COLUMN]),
    "centred": lambda A, matrix: (Centred(A, COLUMN, matrix[0]), matrix - np.outer(COLUMN, matrix[0])),
    "damped": lambda A, matrix: (Damped(A, SCALE), np.r_[matrix, np.diag(SCALE)]),
    "composed": lambda A, matrix: (
        Damped(Columns(Scaled(WithColumn(A, COLUMN), np.r_[SCALE, 2]), CHOSEN + 2), SCALE[:3]),
        np.r_[(np.c_[matrix, COLUMN] * np.r_[SCALE, 2])[:, CHOSEN + 2], np.diag(SCALE[:3])],
    ),
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapper_is_its_matrix(name, sparse, complex_, weighted):
    rng = np.random.default_rng(0)
    matrix = normal(rng, (M, N), complex_) * (rng.random((M, N)) < 0.5)
    A, matrix = WRAPPERS[name](make_operator(scipy.sparse.csr_array(matrix) if sparse else matrix), matrix)
    if weighted:
        weights = rng.uniform(0.5, 2, A.m)
        A, matrix = A.weighted(weights), weights[:, None] * matrix
    x, w, scale = normal(rng, (3, A.n), complex_), normal(rng, (3, A.m), complex_), rng.random((3, A.m))
    assert np.vdot(w, A.forward(x)) == pytest.approx(np.vdot(A.adjoint(w), x), rel=1e-12)
    psi = Influence(np.array([[0.5], [1], [2]]), np.array([[0.1], [0], [0.3]]))
    fit, gradient = A.gradient(x, w, scale, psi)
    assert error(fit, x @ matrix.T) < 1e-13
    assert error(gradient, Response(w, scale, psi)(x @ matrix.T) @ matrix.conj()) < 1e-13
    assert error(A.toarray(), matrix) < 1e-14
    assert error(gram.column_gram(A), matrix.conj().T @ matrix) < 1e-13
    for found, axis in zip(A.survey(), (1, 0), strict=True):
        assert error(found**2, np.linalg.norm(matrix, axis=axis) ** 2) < 1e-13


def test_a_restriction_has_a_subspace_for_each_vector():
    rng = np.random.default_rng(0)
    matrix, masks = normal(rng, (M, N)), rng.random((2, N)) < 0.5
    A = Restricted(make_operator(matrix), [lambda v, mask=mask: v * mask for mask in masks])
    x, w = normal(rng, (2, N)), normal(rng, (2, M))
    assert error(A.forward(x), (x * masks) @ matrix.T) < 1e-14
    assert np.vdot(w, A.forward(x)) == pytest.approx(np.vdot(A.adjoint(w), x), rel=1e-12)
