import numpy as np
import pytest
import scipy.sparse
from oracle import make_operator, normal

from gerk_cli.errors import InputError
from gerk_cli.operators.probe import Probe


def expected(A, probe):
    e = 0 if probe.x is None else A @ probe.x
    gap = (0 if probe.target is None else probe.target) - e
    size = np.abs(gap)
    clipped = np.where(size > probe.threshold, gap / size * min(probe.threshold, 1e300), gap)
    w = (1 - probe.tail) * clipped + probe.tail * gap
    if probe.scale is not None and probe.scale.ndim == 3:
        w = scipy.sparse.block_diag(list(probe.scale), format="csr")[: len(w), : len(w)] @ w
    elif probe.scale is not None:
        w = probe.scale * w
    return e, A.conj().T @ w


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
    probes = [
        Probe(x, target, threshold=0.7, tail=0.01),
        Probe(None, target),
        Probe(x, target, rng.random(m)),
        Probe(x, target, rng.random((-(-m // 5), 5, 5))),
    ]
    echoes = operator.sweep(probes) + [operator.sweep([probe])[0] for probe in probes]
    for probe, echo in zip(probes * 2, echoes, strict=True):
        forward, back = expected(weighted, probe)
        np.testing.assert_allclose(echo.back, back, atol=1e-12 * np.abs(back).max())
        if probe.x is not None:
            np.testing.assert_allclose(echo.forward, forward, atol=1e-12)
    assert operator.passes == 5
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
