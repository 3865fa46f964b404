import numpy as np
import pytest
import scipy.sparse
from oracle import make_operator, normal

from gerk_cli.solvers.kaczmarz.kernels import norms
from gerk_cli.solvers.kaczmarz.kernels.side import Side


def squares(form, size, complex_):
    """Ours and LAPACK's, for the blocks of a matrix with weights on both sides."""
    rng = np.random.default_rng(size)
    A = normal(rng, (61, 17), complex_) * (rng.random((61, 17)) < 0.3)
    A[:8] = 0
    left, right = rng.random(61), rng.random(17)
    operator = make_operator(form(A))
    weighted = left[:, None] * A * right
    true = np.array([np.linalg.norm(weighted[i : i + size], 2) ** 2 for i in range(0, 61, size)])
    return norms.block_squares(Side(operator.store, size, operator.observer), left, right), true


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("size", [2, 7, 25, 100])
@pytest.mark.parametrize("batch", [1, 1 << 17])
def test_norms_are_sharp_and_never_too_small(batch, size, form, complex_, monkeypatch):
    monkeypatch.setattr(norms, "_BATCH_ENTRIES", batch)
    ours, true = squares(form, size, complex_)
    assert (ours >= true).all() and (ours <= true * (1 + 1e-12)).all()


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_blocks_beyond_the_largest_gram_matrix_get_a_bound(form, monkeypatch):
    for name in ("_BATCH_ENTRIES", "_LARGEST_GRAM", "_CHEAP_GRAM"):
        monkeypatch.setattr(norms, name, 6)
    ours, true = squares(form, 25, True)
    assert (ours >= true).all() and (ours < 3 * true).all() and (ours > 1.001 * true).any()
