import numpy as np
import pytest
import scipy.sparse
from oracle import make_operator, normal

from gerk_cli.errors import InputError
from gerk_cli.operators.response import Influence, Response


def influence(gap, threshold, tail):
    return (1 - tail) * gap * np.minimum(1, threshold / np.abs(gap)) + tail * gap


@pytest.mark.parametrize(
    ("shape", "dtype", "sparse", "complex_x"),
    [
        ((37, 11), np.float64, False, False),
        ((37, 11), np.float32, False, True),
        ((37, 11), np.complex128, False, True),
        ((4103, 1001), np.float32, False, False),
        ((70_001, 23), np.float64, True, False),
        ((37, 11), np.float64, True, True),
        ((37, 11), np.complex128, True, True),
    ],
)
def test_a_pass_matches_plain_products(shape, dtype, sparse, complex_x):
    rng = np.random.default_rng(0)
    m, n = shape
    A = (normal(rng, shape, np.dtype(dtype).kind == "c") * (rng.random(shape) < 0.4)).astype(dtype)
    weights, x, target = rng.random(m), normal(rng, n, complex_x), normal(rng, m, complex_x)
    operator = make_operator(scipy.sparse.csr_array(A) if sparse else A, weights, threads=2)
    weighted = weights[:, None] * A
    scale, image = rng.random(m), weighted @ x
    for k in 1, 9:
        xs, targets, scales = (np.tile(vector, (k, 1)) for vector in (x, target, scale))
        psi = Influence(np.full((k, 1), 0.7), np.full((k, 1), 0.01))
        for given, response, w in (
            (xs, Response(targets, None, psi), influence(target - image, 0.7, 0.01)),
            (None, Response(targets), target),
            (xs, Response(targets, scales), scale * (target - image)),
        ):
            (forward, back), expected = operator.apply(given, response), weighted.conj().T @ w
            np.testing.assert_allclose(back[-1], expected, atol=1e-12 * np.abs(expected).max())
            if given is not None:
                np.testing.assert_allclose(forward[-1], image, atol=1e-12)
    assert operator.counter.count == 6
    np.testing.assert_allclose(operator.survey().row_norms, np.linalg.norm(weighted, axis=1))
    np.testing.assert_allclose(operator.survey().column_norms, np.linalg.norm(weighted, axis=0))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "Inf")])
def test_the_survey_places_what_is_not_finite(form, value, name):
    A = np.ones((9, 4))
    A[6, 2] = value
    with pytest.raises(InputError, match=f"{name} in row 7, column 3"):
        make_operator(form(A)).survey()


@pytest.mark.parametrize(("size", "word"), [(1e200, "large"), (1e-200, "small")])
def test_the_survey_refuses_sizes_whose_squares_leave_float64(size, word):
    with pytest.raises(InputError, match=f"too {word}"):
        make_operator(np.full((3, 2), size)).survey()


def test_a_zero_matrix_is_ordinary():
    assert not make_operator(np.zeros((3, 2))).survey().column_norms.any()
