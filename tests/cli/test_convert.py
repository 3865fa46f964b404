import gzip

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from commands import gerk, invoke

DENSE = np.random.default_rng(0).standard_normal((7, 5))
SPARSE = scipy.sparse.csc_array(DENSE * (DENSE > 0))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", np.asfortranarray(DENSE))
    scipy.sparse.save_npz("S.npz", SPARSE)
    return tmp_path


def read_h5(path, name="A"):
    with h5py.File(path) as file:
        node = file[name]
        if isinstance(node, h5py.Dataset):
            return node[()]
        arrays = tuple(node[key][()] for key in ("data", "indices", "indptr"))
        return scipy.sparse.csr_array(arrays, shape=tuple(node.attrs["shape"]))


READERS = {
    ".h5": read_h5,
    ".mtx": scipy.io.mmread,
    ".mat": lambda path: scipy.io.loadmat(path)["A"],
    ".npy": np.load,
    ".npz": lambda path: np.load(path)["A"],
    ".csv": lambda path: np.loadtxt(path, delimiter=","),
    ".txt": np.loadtxt,
}


@pytest.mark.parametrize("suffix", READERS)
def test_other_programs_read_a_dense_output(suffix):
    result = invoke("convert", "A.npy", f"out{suffix}")
    assert (result.code, result.out) == (0, "")
    assert result.err.startswith(f"Wrote out{suffix}: 7 × 5, float64, dense")
    assert np.array_equal(READERS[suffix](f"out{suffix}"), DENSE)


@pytest.mark.parametrize("suffix", [".h5", ".mtx", ".mat", ".npz"])
@pytest.mark.parametrize("flip", [False, True])
def test_sparse_data_stays_sparse(suffix, flip):
    result = invoke("convert", "S.npz", f"out{suffix}", "-q", *["--transpose"] * flip)
    assert (result.code, result.err) == (0, "")
    found = {**READERS, ".npz": scipy.sparse.load_npz}[suffix](f"out{suffix}")
    assert np.array_equal(found.toarray(), (SPARSE.T if flip else SPARSE).toarray())


def test_a_vector_keeps_one_dimension_and_its_type():
    np.save("v.npy", DENSE[0].astype(np.float32))
    assert (
        invoke("convert", "v.npy", "v.h5").code == invoke("convert", "v.npy", "w.h5", "--name", "w").code == 0
    )
    for found in (read_h5("v.h5", "b"), read_h5("w.h5", "w")):
        assert found.dtype == np.float32 and np.array_equal(found, DENSE[0].astype(np.float32))


def test_a_sparse_column_can_become_npy():
    scipy.sparse.save_npz("v.npz", SPARSE[:, [1]])
    assert invoke("convert", "v.npz", "v.npy").code == 0
    assert np.array_equal(np.load("v.npy"), SPARSE[:, [1]].toarray())


def test_repeats_add_up(folder):
    text = b"%%MatrixMarket matrix coordinate integer general\n2 2 3\n2 1 4\n1 2 1\n2 1 3\n"
    (folder / "A.mtx.gz").write_bytes(gzip.compress(text))
    assert "sparse with 2 entries" in invoke("convert", "A.mtx.gz", "A.h5").err
    assert read_h5("A.h5").toarray().tolist() == [[0, 1], [7, 0]]


def test_it_works_in_a_pipeline(folder):
    result = gerk("convert", "-", "-", "--transpose", cwd=folder, stdin=b"1 2 3\n4 5 6\n")
    assert np.loadtxt(result.stdout.splitlines()).tolist() == [[1, 4], [2, 5], [3, 6]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["A.npy", "A.npy"], "is an input"),
        (["A.npy", "A.xls"], "no format to write"),
        (["A.npy", "A.mtx", "--name", "M"], "--name does not apply"),
        (["A.npy", "none/A.h5"], "no folder none"),
        (["none.npy", "old.h5"], "does not exist"),
        (["A.npy", "old.h5", "--memory", "1M"], "--memory"),
        (["nan.npy", "old.h5"], "NaN in row 2, column 3"),
        (["inf.npz", "old.h5"], "Inf in row 2, column 3"),
    ],
)
def test_a_refusal_leaves_every_file_as_it_was(arguments, cause, folder):
    np.save("nan.npy", [[1, 2, 3], [4, 5, np.nan]])
    scipy.sparse.save_npz("inf.npz", scipy.sparse.csr_array([[1, 0, 0], [0, 5, -np.inf]]))
    (folder / "old.h5").write_text("an earlier output")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = invoke("convert", *arguments)
    assert result.code == 2 and cause in result.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
