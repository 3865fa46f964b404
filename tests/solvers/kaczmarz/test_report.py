"""A run says when its rule was blind to most of the rows."""

import numpy as np
import pytest

from gerk_cli import solve


@pytest.mark.parametrize("weight", [1, 1e4, 1e8])
def test_heavy_rows_that_hide_the_rest_get_a_note(weight):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 6))
    weights = np.where(np.arange(40) < 2, weight, 1)
    result = solve(A, A @ np.ones(6), method="rek", weights=weights, tol=1e-4)
    assert result.status == "converged"
    assert any("barely sees the typical rows" in note for note in result.notes) == (weight > 1)
