"""Files that a release wrote must open in every later one. `stored/N` holds those of format version N.

Never rewrite them. When a format changes, add a folder, and a migration for the older ones.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from oracle import error

from gerk_cli import open_matrix, solve

X = 2.0 * (np.arange(12) == 3)


@pytest.fixture(
    autouse=True, params=sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name
)
def in_a_copy(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "copy"))


@pytest.mark.parametrize("method", ["accelerated", "gerk"])
def test_a_checkpoint_resumes_and_its_log_goes_on(method):
    log = Path(f"{method}.log.csv")
    before = log.read_text().splitlines()
    result = solve("A.npy", "b.npy", f="l1", g="huber", method=method, checkpoint=f"{method}.ckpt", log=log)
    assert result.status == "converged" and error(result.x, X) < 1e-5
    after = log.read_text().splitlines()
    assert len(after) > len(before) and after[: len(before) - 1] == before[:-1]


def test_a_converted_matrix_opens():
    with open_matrix("converted.h5") as A:
        assert np.array_equal(A.toarray(), np.load("A.npy"))
