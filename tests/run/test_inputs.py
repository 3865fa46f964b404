"""Gaps, infinities and weights of several columns."""

import numpy as np
import pytest
import scipy.sparse

from gerk_cli import solve
from gerk_cli.errors import InputError
from gerk_cli.run.inputs import Inputs
from gerk_cli.system.workspace import Workspace

NAN, INF = np.nan, np.inf


@pytest.fixture
def inputs():
    with Workspace() as workspace, Inputs(workspace) as inputs:
        yield inputs


@pytest.mark.parametrize(
    ("data", "missing"),
    [
        (np.array([1, NAN, 3]), NAN),
        (np.array([[1, -999.9, 3]], "f4"), -999.9),
        (np.array([1, -999.9, 3], "c8"), -999.9),
        (np.array([1, -99, 3], "i1"), -99),
        (np.array([1, INF, 3]), INF),
        (np.ma.masked_equal([[1, 2, 3]], 2), NAN),
        (scipy.sparse.csr_array([[1.0], [0], [3]]), 0),
        ("y\n1\nNA\n3\n", NAN),
        ("1,,3\n", NAN),
        ("y\n1\n\n3\n", NAN),
        ("id,y\na,1\nb,\nc,3\n", -1),
        ("1\n-999.9\n3\n", -999.9),
    ],
)
def test_gaps_become_nan(data, missing, inputs, tmp_path):
    if isinstance(data, str):
        (tmp_path / "b").write_text(data)
        data = tmp_path / "b"
    np.testing.assert_array_equal(inputs.read(inputs.open(data, "b", 3), missing=missing), [[1, NAN, 3]])


def test_infinities_pass_only_where_they_are_wanted(inputs, tmp_path):
    (tmp_path / "lower").write_text("-Inf\n0\n")
    for data in (tmp_path / "lower", [-INF, 0]):
        source = inputs.open(data, "lower", 2)
        assert inputs.read(source, infinite=True).tolist() == [[-INF, 0]]
        with pytest.raises(InputError, match="Inf"):
            inputs.read(source, missing=NAN)
    with pytest.raises(InputError, match="NaN in row 2"):
        inputs.read(inputs.open([INF, NAN], "lower", 2), infinite=True)


def test_a_gap_in_b_names_the_option(tmp_path):
    (tmp_path / "b").write_text("1\nNA\n")
    for b in (tmp_path / "b", [1, NAN], np.ma.masked_equal([1, 2], 2)):
        with pytest.raises(InputError, match="--missing"):
            solve(np.eye(2), b)


def test_weights_may_have_gaps_only_where_b_has():
    A, weights = np.ones((2, 1)), [[1, NAN], [3, 4]]
    assert solve(A, [[10, NAN], [0, 5]], weights=weights, missing=NAN).x == pytest.approx(np.array([[1, 5]]))
    with pytest.raises(InputError, match="NaN in row 1, column 2"):
        solve(A, [[NAN, 1], [0, 5]], weights=weights, missing=NAN)
    with pytest.raises(InputError, match="-3 in row 2, column 1"):
        solve(A, np.ones((2, 2)), weights=[[1, 2], [-3, 4]])
