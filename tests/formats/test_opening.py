"""Detection, the choice of a name, and pipes."""

import bz2
import gzip
import lzma
import os
import pickle

import h5py
import numpy as np
import pytest
import scipy.sparse
from commands import gerk, invoke, shell
from formats.producers import PRODUCERS
from formats.reading import MATRIX, content, read, refusal

from gerk_cli import formats
from gerk_cli.errors import InputError, Interrupted
from gerk_cli.system.observer import Observer
from gerk_cli.system.workspace import Workspace

B = MATRIX @ [1.0, 2, 3]


def holding(tmp_path, **arrays):
    with h5py.File(tmp_path / "f.h5", "w") as file:
        file.update({name.replace("__", "/"): values for name, values in arrays.items()})
    return str(tmp_path / "f.h5")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", ["npy", "npz-csr", "hdf5", "hdf5-jld2", "mat4", "mat5"])
def test_the_content_decides_and_not_the_suffix(tmp_path, name, pack):
    path = tmp_path / "A.csv"
    PRODUCERS[name][0](path, MATRIX, np.random.default_rng(3))
    path.write_bytes(pack(path.read_bytes()))
    np.testing.assert_array_equal(read(path), MATRIX)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"", "empty"),
        (bytes(100), "zero bytes"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
        (b"\n<!DOCTYPE html><html>", "web page"),
        (pickle.dumps(MATRIX), "pickle"),
        (b"CDF\x01\0\0\0\0", "nccopy"),
        (bytes(range(256)), "no format"),
    ],
    ids=range(7),
)
def test_other_files_are_named(tmp_path, start, cause):
    (tmp_path / "A.h5").write_bytes(start)
    assert cause in refusal(tmp_path / "A.h5")


@pytest.mark.parametrize("kind", ["npy", "earliest", "latest"])
def test_unpacking_stops_at_the_stated_size(tmp_path, kind):
    path, large = tmp_path / "A.npy", np.zeros((300, 1000))
    np.save(path, large)
    if kind != "npy":
        with h5py.File(path, "w", libver=kind, userblock_size=512) as file:
            file["A"] = large
    plain = path.read_bytes()
    path.write_bytes(gzip.compress(plain, 1))
    np.testing.assert_array_equal(read(path), large)
    path.write_bytes(gzip.compress(plain + bytes(10**7), 1))
    assert "unpacks to more than" in refusal(path)


def test_a_pipe_without_a_writer_can_be_given_up(tmp_path):
    class Stopping(Observer):
        def check(self):
            raise Interrupted

    os.mkfifo(tmp_path / "pipe")
    with Workspace(observer=Stopping()) as workspace, pytest.raises(Interrupted):
        formats.open_source(str(tmp_path / "pipe"), "A", workspace)


def test_paths_that_are_no_files(tmp_path):
    assert "folder" in refusal(tmp_path) and "does not exist" in refusal(tmp_path / "A.h5:A")


def test_npy_with_more_or_less_than_its_header_says(tmp_path):
    path = tmp_path / "A.npy"
    np.save(path, MATRIX)
    whole = path.read_bytes()
    for changed, cause in ((whole[:-1], "cut short"), (whole + b"0", "1 byte more"), (whole * 2, "arr_1")):
        path.write_bytes(changed)
        assert cause in refusal(path)
    np.testing.assert_array_equal(read(f"{path}:arr_1"), MATRIX)


def test_colons_in_the_path_and_in_the_name(tmp_path):
    np.savez(tmp_path / "12:30.npz", **{"a:b": MATRIX, "other": 2 * MATRIX})
    np.testing.assert_array_equal(read(tmp_path / "12:30.npz:a:b"), MATRIX)


@pytest.mark.parametrize(
    ("arrays", "matrix", "vector"),
    [
        ({"A": MATRIX, "G": MATRIX, "b": B, "d": B}, "A", "b"),
        ({"G": MATRIX, "d": B, "x": np.ones(3), "tol": 1.0, "title": "text"}, "G", "d"),
        ({"P__A": MATRIX, "P__b": B[None], "Q__b": B}, "P/A", "P/b"),
        ({"A": MATRIX, "old__A": MATRIX, "u": B, "v": B}, "A", None),
    ],
)
def test_the_choice_of_a_and_its_b(tmp_path, arrays, matrix, vector):
    path = holding(tmp_path, **arrays)
    assert formats.open_source(path, "A", Workspace()).label == f"{path}:{matrix}"
    if vector is None:
        with pytest.raises(InputError, match="2 arrays that could be b"):
            formats.open_companion(path, Workspace(), 4)
    else:
        source = formats.open_companion(path, Workspace(), 4)
        assert source.label == f"{path}:{vector}" and bool(source.notes) == (vector == "d")
        np.testing.assert_array_equal(content(source).ravel(), B)


def test_an_unclear_choice_lists_the_candidates(tmp_path):
    path = holding(tmp_path, G=MATRIX, H=MATRIX.T)
    for spec in (path, f"{path}:K"):
        assert "G  (4 × 3)" in refusal(spec) and "H  (3 × 4)" in refusal(spec)


def test_case_matters_in_variables_but_not_in_headings(tmp_path):
    (tmp_path / "t.csv").write_text("Gamma,delta\n1,2\n3,4\n")
    np.testing.assert_array_equal(read(tmp_path / "t.csv:gamma", "b", 2), [[1], [3]])
    assert "no numeric array named x" in refusal(holding(tmp_path, X=MATRIX) + ":x")


def test_a_vector_does_not_stand_in_for_a_pickled_matrix(tmp_path):
    np.savez(tmp_path / "f.npz", M=scipy.sparse.csr_array(MATRIX), y=B)
    assert "M  (a pickle" in refusal(tmp_path / "f.npz")


def test_b_as_a_sparse_row(tmp_path):
    scipy.sparse.save_npz(tmp_path / "b.npz", scipy.sparse.csr_array(B[None]))
    np.testing.assert_array_equal(read(tmp_path / "b.npz", "b", 4), B[:, None])


def test_transposing_is_suggested_where_the_file_cannot_show_its_orientation(tmp_path):
    arguments = "solve", holding(tmp_path, A=MATRIX.T, b=B), "-o", tmp_path / "x.npy"
    outcome = invoke(*arguments)
    assert outcome.code == 2 and "--transpose" in outcome.err
    assert invoke(*arguments, "--transpose").code == 0
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), [1, 2, 3], rtol=1e-5)


def test_both_inputs_from_one_pipe(tmp_path):
    with open(holding(tmp_path, A=MATRIX, b=B), "rb") as file:
        assert gerk("solve", "-", stdin=file.read(), cwd=tmp_path).returncode == 0
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), [1, 2, 3], rtol=1e-5)


def test_process_substitution_with_a_name_and_a_late_named_pipe(tmp_path):
    np.savez_compressed(tmp_path / "f.npz", G=MATRIX, H=-MATRIX)
    np.save(tmp_path / "b.npy", B)
    assert (
        shell("mkfifo b; (sleep 1; gzip -c b.npy > b) & gerk solve <(cat f.npz):H b", cwd=tmp_path).returncode
        == 0
    )
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), [-1, -2, -3], rtol=1e-5)
