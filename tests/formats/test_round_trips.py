"""Random matrices in every binary format, type and layout come back exactly."""

import contextlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from formats.producers import PRODUCERS
from formats.reading import THOROUGH, random_matrix, read

from gerk_cli import formats
from gerk_cli.formats import outgoing
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.opening import open_store
from gerk_cli.system.workspace import Workspace


@pytest.mark.parametrize("name", PRODUCERS)
def test_reads_what_others_write(name, tmp_path):
    write, types = PRODUCERS[name]
    for seed in range(300 if THOROUGH else max(12, len(types))):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, types[seed % len(types)], density=rng.choice([0, 0.2, 0.6, 1, 1]))
        write(tmp_path / "file", matrix, rng)
        np.testing.assert_array_equal(read(tmp_path / "file"), matrix, f"seed {seed}")


def load_h5(path):
    with h5py.File(path) as file:
        assert file.attrs["gerk_format_version"] == 1
        node = file["A"]
        if isinstance(node, h5py.Dataset):
            return node[()]
        assert node.attrs["encoding-type"] == "csr_matrix"
        arrays = tuple(node[key][()] for key in ("data", "indices", "indptr"))
        return scipy.sparse.csr_array(arrays, node.attrs["shape"])


def load_npz(path):
    with np.load(path) as archive:
        return archive["A"] if "A" in archive else scipy.sparse.load_npz(path)


LOADERS = {
    ".npy": np.load,
    ".npz": load_npz,
    ".h5": load_h5,
    ".mat": lambda path: scipy.io.loadmat(path)["A"],
}


def write_as_store(path, matrix):
    with (
        Workspace() as workspace,
        contextlib.closing(open_store(array_source(matrix, "A"), workspace)) as store,
    ):
        formats.write(str(path), path.suffix, store, "A", workspace)


@pytest.mark.parametrize("suffix", LOADERS)
@pytest.mark.parametrize("form", ["vector", "array", "dense store", "sparse store"])
def test_others_read_what_is_written(suffix, form, tmp_path, monkeypatch):
    monkeypatch.setattr(outgoing, "TILE_BYTES", 160)
    path = tmp_path / f"out{suffix}"
    for seed in range(200 if THOROUGH else 8):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, ["f4", "f8", "c8", "c16"][seed % 4], density=rng.choice([0, 0.3, 1]))
        if form.endswith("store"):
            write_as_store(path, scipy.sparse.csr_array(matrix) if form == "sparse store" else matrix)
        else:
            matrix = matrix[:, 0] if form == "vector" else np.asfortranarray(matrix)
            formats.write(str(path), suffix, matrix, "A", Workspace())
        loaded = LOADERS[suffix](path)
        assert scipy.sparse.issparse(loaded) == (form == "sparse store" and suffix != ".npy")
        loaded = loaded.toarray() if scipy.sparse.issparse(loaded) else loaded
        np.testing.assert_array_equal(
            loaded.ravel() if (form, suffix) == ("vector", ".mat") else loaded, matrix
        )
        np.testing.assert_array_equal(read(path), matrix.reshape(len(matrix), -1))


@pytest.mark.parametrize("suffix", LOADERS)
@pytest.mark.parametrize("name", ["a/b", "9 lives", ".", "größe"])
def test_any_name_can_be_written(suffix, name, tmp_path):
    formats.write(str(tmp_path / "out"), suffix, np.eye(2), name, Workspace())
    np.testing.assert_array_equal(read(tmp_path / "out"), np.eye(2))
