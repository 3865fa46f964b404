import gzip

import h5py
import numpy as np
import pandas as pd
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


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".txt"])
def test_a_dense_format_gets_the_zeros_filled_in(suffix):
    assert "dense" in invoke("convert", "S.npz", f"out{suffix}").err
    assert np.array_equal(READERS[suffix](f"out{suffix}"), SPARSE.toarray())


def test_a_dense_copy_that_the_disk_cannot_hold_is_refused_at_once(folder):
    (folder / "A.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n100000 1000000000 1\n1 1 2\n"
    )
    result = invoke("convert", "A.mtx", "out.npy")
    assert result.code and "Not enough space" in result.err and "To keep it sparse" in result.err
    assert not (folder / "out.npy").exists()


def test_names_are_kept_by_new_formats_and_on_request(folder):
    frame = pd.DataFrame(DENSE, list("abcdefg"), list("vwxyz"))
    frame.to_parquet("A.parquet")
    assert "--names keeps them" in invoke("convert", "A.parquet", "plain.csv").err
    assert np.array_equal(READERS[".csv"]("plain.csv"), DENSE)
    invoke("convert", "A.parquet", "named.csv", "--names")
    pd.testing.assert_frame_equal(pd.read_csv("named.csv", index_col=0), frame)
    invoke("convert", "A.parquet", "turned.tsv", "--transpose")
    pd.testing.assert_frame_equal(pd.read_csv("turned.tsv", sep="\t", index_col=0), frame.T)
    assert "cannot hold the names" in invoke("convert", "A.parquet", "out.npy", "--names").err


def test_names_do_not_act_on_standard_output(folder):
    pd.DataFrame([[1.0]], ["a\x1b[2J"], ["b\x1b[1m"]).to_csv("A.csv")
    done = gerk("convert", "A.csv", "-", "--names")
    assert "\x1b" not in done.stdout + done.stderr and "a\\x1b[2J" in done.stdout


def test_a_changed_name_is_told():
    assert '"9 lives" is "lives"' in invoke("convert", "A.npy", "out.mat", "--name", "9 lives").err


@pytest.mark.parametrize("name", ["n.npy", "n.csv", "n.mtx", "n.parquet"])
@pytest.mark.parametrize("large", [2**53 + 1, 2**53 + 2])
def test_a_rounded_integer_is_told(name, large):
    values = np.array([[large, 2], [3, 4]])
    np.save("n.npy", values)
    np.savetxt("n.csv", values, "%d", ",")
    scipy.io.mmwrite("n.mtx", values)
    pd.DataFrame({"a": values[:, 0], "b": [2.0, 4.0]}).to_parquet("n.parquet")
    assert (f"{large} became {2**53}" in invoke("convert", name, "out.h5").err) == (large % 2 == 1)


@pytest.mark.parametrize("suffix", [".npy", ".h5", ".mat"])
def test_three_axes_are_kept_or_refused(suffix):
    np.save("cube.npy", cube := np.asfortranarray(np.arange(24.0).reshape(2, 3, 4)))
    assert invoke("convert", "cube.npy", f"out{suffix}").code == 0
    assert np.array_equal(READERS[suffix](f"out{suffix}"), cube)
    assert "3 axes" in invoke("convert", "cube.npy", "out.csv").err
