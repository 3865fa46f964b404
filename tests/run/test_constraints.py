"""Bounds from files, and constraints that no x can meet."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import lsq_linear

import gerk_cli
from gerk_cli.errors import InputError

INF = np.inf
A = np.random.default_rng(0).standard_normal((12, 3))
B = A @ [-2, 3, -1]
NAMED = pd.DataFrame(A, columns=["soil", "grass", "water"])


def test_the_command_matches_a_table_of_bounds_by_name(tmp_path):
    NAMED.to_csv(tmp_path / "A.csv", index=False)
    np.save(tmp_path / "b.npy", B)
    (tmp_path / "limits.csv").write_text("name,min,max\nwater,-inf,inf\nsoil,0,1\ngrass,0.5,2\n")
    options = ["--lower", "limits.csv:min", "--upper", "limits.csv:max", "-o", "x.npy", "--json", "-q"]
    command = [sys.executable, "-m", "gerk_cli", "solve", "A.csv", "b.npy", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["status"] == "converged"
    best = lsq_linear(A, B, ([0, 0.5, -INF], [1, 2, INF]), "bvls").x
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), best, atol=1e-12)


@pytest.mark.parametrize("lower", [[0, -INF, 1], pd.Series({"water": 1, "soil": 0, "grass": -INF})])
def test_the_call_takes_an_array_or_a_series(lower):
    best = lsq_linear(A, B, ([0, -INF, 1], 2), "bvls").x
    np.testing.assert_allclose(gerk_cli.solve(NAMED, B, lower=lower, upper=2).x, best, atol=1e-12)


def test_bounds_may_miss_the_sum_by_their_rounding():
    result = gerk_cli.solve(A, B, lower=[0.1, 0.2, 0], sum=0.3)
    assert result.status == "converged" and result.x.tolist() == [0.1, 0.2, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"lower": [0, 2, 0], "upper": 1.5},
            r'entry 2 of x \("grass"\) lies between its lower bound 2 and .* 1.5\.',
        ),
        ({"nonneg": True, "upper": [1, -1, -1]}, "entry 2 .* 1 other entry"),
        ({"lower": [0, 0, INF]}, "entry 3 "),
        ({"upper": [-INF, 0, 0]}, "entry 1 "),
        ({"lower": 0.5, "sum": 1}, "--sum 1: within the lower bounds, its entries add up to at least 1.5"),
        ({"upper": [0.1, 0.2, 0.3], "sum": 1}, "upper bounds, its entries add up to at most 0.6"),
        ({"nonneg": True, "sum": -1}, "at least 0"),
        ({"lower": [0, 0]}, "has 2 values, but A has 3 columns"),
        ({"lower": np.zeros((3, 2))}, "3 rows and 2 columns"),
        ({"upper": [1, np.nan, 1]}, "NaN in row 2"),
        ({"upper": [1, 1j, 1]}, "complex"),
        ({"lower": pd.Series({"soil": 0, "grass": 0, "sand": 0})}, "water"),
    ],
)
def test_bad_constraints_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        gerk_cli.solve(NAMED, B, **options)
