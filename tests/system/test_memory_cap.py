"""The peak resident memory of real processes, on inputs that do not fit their cap."""

import sys

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from commands import GERK
from stores import THOROUGH

from benchmarks.processes import run_once

CAP = 232
DENSE_ROWS, ENTRIES = (100_000, 20_000_000) if THOROUGH else (50_000, 6_000_000)
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak as Linux reports it")


def dense():
    return np.random.default_rng(0).random((DENSE_ROWS, 500)) - 0.5


def sparse():
    rng = np.random.default_rng(0)
    places = rng.integers(0, 30_000, ENTRIES, np.int32), rng.integers(0, 2000, ENTRIES, np.int32)
    return scipy.sparse.coo_array((rng.random(ENTRIES) - 0.5, places), shape=(30_000, 2000))


def save_h5(path, A, **settings):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", data=A, **settings)


def save_stored(path, A):
    scipy.sparse.save_npz(path, A, compressed=False)


QUICK = {
    "contiguous.h5": (dense, save_h5),
    "columns.npy": (dense, lambda path, A: np.save(path, np.asfortranarray(A))),
    "coo.npz": (sparse, save_stored),
}
SLOW = {
    "columns.h5": (dense, lambda path, A: save_h5(path, A, chunks=(len(A), 1))),
    "lzf.h5": (dense, lambda path, A: save_h5(path, A, chunks=True, compression="lzf")),
    "big-endian.npy": (dense, lambda path, A: np.save(path, A.astype(">f8"))),
    "stored.npz": (dense, lambda path, A: np.savez(path, A=A)),
    "dense.mat": (dense, lambda path, A: scipy.io.savemat(path, {"A": A})),
    "csr.npz": (sparse, lambda path, A: save_stored(path, A.tocsr())),
    "compressed-csc.npz": (sparse, lambda path, A: scipy.sparse.save_npz(path, A.tocsc())),
    "unordered.mtx": (sparse, scipy.io.mmwrite),
}
INPUTS = QUICK | (SLOW if THOROUGH else {})


@pytest.mark.parametrize("name", INPUTS)
def test_every_command_stays_within_the_cap(name, tmp_path):
    make, save = INPUTS[name]
    A = make()
    x = np.random.default_rng(1).standard_normal(A.shape[1])
    save(tmp_path / name, A)
    np.save(tmp_path / "b.npy", A @ x)
    del A
    limit = ("--stop", "none", "--max-passes", 5)
    for arguments in [
        ("solve", name, "b.npy", "--method", "gerk", *limit),
        ("convert", name, "out.h5"),
        *([("solve", name, "b.npy")] if THOROUGH else []),
        ("solve", "out.h5", "b.npy"),
    ]:
        run = run_once([*GERK, *arguments, "--memory", f"{CAP}M", "--scratch", "."], tmp_path)
        assert run.solved and run.peak <= CAP << 20, arguments
    assert np.linalg.norm(np.load(tmp_path / "x.npy") - x) < 1e-5 * np.linalg.norm(x)
    for path in tmp_path.iterdir():
        path.unlink()
