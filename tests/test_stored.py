"""Files that a release wrote must open in every later one. `stored/N` holds those of format version N.

Never rewrite them. When a format changes, add a folder, and a migration for the older ones.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from oracle import error

from gerk_cli import open_matrix, solve
from gerk_cli.run import problem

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


def test_a_checkpoint_of_batches_keeps_those_that_are_finished(monkeypatch):
    if not Path("batches.ckpt").exists():
        pytest.skip("format 1 has no batches")
    for name, value in (("MOST_LOGGED", 1), ("_BATCH_ENTRIES", 1), ("_WIDE_BATCH", 2)):
        monkeypatch.setattr(problem, name, value)
    result = solve("A.npy", "sides.npy", missing="nan", checkpoint="batches.ckpt", log="batches.log.csv")
    A, B = np.load("A.npy"), np.load("sides.npy")
    for b, x in zip(B.T, result.x.T, strict=True):
        assert error(x, np.linalg.lstsq(A[~np.isnan(b)], b[~np.isnan(b)], rcond=1e-12)[0]) < 1e-6
    assert len(Path("batches.log.csv").read_text().splitlines()) == 1 + 3
    assert not any("anew" in note for note in result.notes)


def test_a_converted_matrix_opens():
    with open_matrix("converted.h5") as A:
        assert np.array_equal(A.toarray(), np.load("A.npy"))
