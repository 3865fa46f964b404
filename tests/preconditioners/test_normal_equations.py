import numpy as np
import pytest
import scipy.sparse as sp
from oracle import error, make_operator, normal
from scipy.sparse.linalg import splu
from sparse_systems import grid, phases, with_datum

from gerk_cli.preconditioners.sparse.ordering import ordering
from gerk_cli.preconditioners.sparse_factor import normal_equations

PLENTY = 1 << 30


def fill(gram, order="NATURAL"):
    """The entries of the Cholesky factor, as SuperLU finds them."""
    matrix = sp.csc_array(gram + sp.eye_array(gram.shape[0]))
    return splu(matrix, order, 0, 1, options={"SymmetricMode": True}).L.nnz


@pytest.mark.parametrize("seed", range(30))
def test_the_count_bounds_the_fill_closely(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 500))
    A = sp.random_array((int(rng.integers(1, 2 * n + 1)), n), density=min(rng.uniform(1, 5) / n, 1), rng=rng)
    A = sp.hstack([A, rng.random((A.shape[0], seed % 3))], format="csr")
    gram = sp.csr_array(A.T @ A)
    order = ordering(gram, lambda: None, np.inf)
    columns = np.argsort(order.places)
    assert sorted(order.places) == list(range(A.shape[1]))
    found = fill(gram[columns][:, columns])
    assert found <= order.entries <= 1.1 * found + order.dense * n


@pytest.mark.parametrize("shape", [(70, 70), (12, 12, 12)])
def test_the_ordering_is_about_as_good_as_that_of_superlu(shape):
    gram = sp.csr_array(grid(*shape).T @ grid(*shape))
    assert ordering(gram, lambda: None, np.inf).entries < 1.2 * fill(gram, "MMD_AT_PLUS_A")


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("dense_rows", [0, 2])
def test_it_solves_for_any_weights_and_shift(complex_, dense_rows):
    rng = np.random.default_rng(0)
    A = (
        sp.vstack([rng.random((dense_rows, 400)), grid(20, 20)], "csr")
        if dense_rows
        else with_datum(grid(20, 20))
    )
    A = phases(rng, A) if complex_ else A
    equations, g = normal_equations(make_operator(A), PLENTY), normal(rng, (3, 400), True)
    assert equations.order.entries < 400**2 / 10
    for shift in (None, rng.random(400)):
        d = 10 ** rng.uniform(-2, 2, A.shape[0])
        gram = (A.conj().T * d @ A).toarray() + np.diag(np.zeros(400) if shift is None else shift)
        assert error(equations.factor(d, shift)(g), np.linalg.solve(gram, g.T).T) < 1e-7
    assert error(equations.shifted(d)(shift)(g), np.linalg.solve(gram, g.T).T) < 1e-7


def test_it_bears_a_null_space_and_the_weights_of_an_interior_point_method():
    rng, A = np.random.default_rng(0), grid(30, 30)
    d = 10 ** rng.choice([-12.0, 0, 12], A.shape[0])
    d[rng.random(len(d)) < 0.3] = 0
    target = rng.standard_normal(len(d))
    y = normal_equations(make_operator(A), PLENTY).factor(d)((A.T @ (d * target))[None])[0]
    assert np.linalg.norm(A.T @ (d * (target - A @ y))) < 1e-10 * np.linalg.norm(A.T @ (d * target))


def test_there_is_none_where_the_fill_does_not_fit():
    A = make_operator(with_datum(grid(16, 16, 16)))
    needed = normal_equations(A, PLENTY).nbytes
    assert normal_equations(A, needed) and not normal_equations(A, needed - 1)
    assert not normal_equations(A, needed // 4) and not normal_equations(A, 0)
