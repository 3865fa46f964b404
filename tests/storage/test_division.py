"""The ranks read a real file once between them."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import zarr
from formats.producers import PRODUCERS
from formats.reading import assemble, opened, random_matrix
from formats.text_files import parser
from stores import contents
from thread_ranks import on_ranks

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.formats import segment
from gerk_cli.formats.text import shared_table
from gerk_cli.storage.opening import open_store
from gerk_cli.system.workspace import Workspace

MATRIX = np.random.default_rng(0).integers(1, 99, (240, 24)) / 2


def shares(path, size, transpose=False):
    """The matrix that the ranks hold together, and how many entries each took from the file."""

    def work(comm):
        with Workspace(comm=comm) as workspace:
            source, taken = formats.open_source(str(path), "A", workspace), []
            pieces = source.pieces
            source.pieces = lambda *arguments: (taken.append(p.values.size) or p for p in pieces(*arguments))
            rows = contents(open_store(source, workspace, transpose))
            source.close()
            return rows.toarray() if scipy.sparse.issparse(rows) else rows, sum(taken)

    parts, taken = zip(*on_ranks(size, work), strict=True)
    return np.vstack(parts), taken


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("name", PRODUCERS)
def test_the_shares_make_up_the_matrix(name, transpose, tmp_path):
    (write, types), rng = PRODUCERS[name], np.random.default_rng(transpose)
    write(tmp_path / "A", matrix := random_matrix(rng, types[-1], (11, 7), 0.6), rng)
    np.testing.assert_array_equal(shares(tmp_path / "A", 3, transpose)[0], matrix.T if transpose else matrix)


def hdf5(values, marks=(), **storage):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("A", data=values, **storage).attrs.update(marks)

    return write


def binary(save):
    def write(path):
        with open(path, "wb") as file:
            save(file)

    return write


def libsvm_line(row):
    return "1 " + " ".join(f"{at}:{value}" for at, value in enumerate(row, 1)) + "\n"


WRITERS = {
    "npy by columns": binary(lambda file: np.save(file, np.asfortranarray(MATRIX))),
    "chunks of whole columns": hdf5(MATRIX, chunks=(240, 2), compression="gzip"),
    "chunks of rows": hdf5(MATRIX, chunks=(20, 24), compression="lzf"),
    "packed": hdf5(np.int16(2 * MATRIX), {"scale_factor": 0.5}, chunks=(240, 2)),
    "frame": lambda path: pd.DataFrame(MATRIX).add_prefix("x").to_hdf(path, key="A", format="table"),
    "one row group": lambda path: pd.DataFrame(MATRIX).add_prefix("x").to_parquet(path),
    "many row groups": lambda path: pd.DataFrame(MATRIX).add_prefix("x").to_parquet(path, row_group_size=8),
    "zarr": lambda path: zarr.create_array(path, data=MATRIX, chunks=(240, 2)),
    "libsvm": lambda path: path.write_text("".join(map(libsvm_line, MATRIX))),
    "mat": binary(lambda file: scipy.io.savemat(file, {"A": MATRIX})),
    "sparse mat": binary(lambda file: scipy.io.savemat(file, {"A": scipy.sparse.csc_array(MATRIX)})),
    "coo": binary(lambda file: scipy.sparse.save_npz(file, scipy.sparse.coo_array(MATRIX), compressed=False)),
    "mtx": binary(lambda file: scipy.io.mmwrite(file, scipy.sparse.csc_array(MATRIX))),
    "csv": lambda path: pd.DataFrame(MATRIX).add_prefix("x").to_csv(path),
}


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_no_rank_takes_much_more_than_its_share(name, transpose, tmp_path, monkeypatch):
    monkeypatch.setattr(shared_table, "COMPILE_BYTES", 0)
    monkeypatch.setattr(segment, "_CHECKED_BY_EVERY_RANK", 0)
    WRITERS[name](tmp_path / "A")
    with parser(compiled=False):
        whole, taken = shares(tmp_path / "A", 3, transpose)
    np.testing.assert_array_equal(whole, MATRIX.T if transpose else MATRIX)
    assert max(taken) <= MATRIX.size / 2


def test_ranks_find_a_row_of_totals_together(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_table, "COMPILE_BYTES", 0)
    table = pd.DataFrame(MATRIX[:, :2], columns=["p", "q"]).rename("row {}".format)
    pd.concat([table, table.agg(["mean", "std"])]).to_csv(tmp_path / "A")
    with pytest.raises(InputError, match='line 242: "mean,'):
        shares(tmp_path / "A", 2)


@pytest.mark.parametrize("size", [2, 7])
def test_ranks_agree_on_what_only_one_sees_in_libsvm(size, tmp_path):
    (path := tmp_path / "A").write_text("1 1:2 2:3\n2 2:4\n3\n4 1:5\n5 0:6 3:7\n")
    matrix = [[0, 2, 3, 0], [0, 0, 4, 0], [0, 0, 0, 0], [0, 5, 0, 0], [6, 0, 0, 7]]
    np.testing.assert_array_equal(shares(path, size)[0], matrix)

    def alone(comm):
        with opened(path, comm=comm) as A, opened(path, "b", 5, comm=comm) as b:
            return assemble(A, 1000).tolist(), assemble(b, 1000).ravel().tolist()

    assert on_ranks(size, alone) == [(matrix, [1, 2, 3, 4, 5])] * size
    path.write_text("1 1:2 2:3\n" * 9000 + "2 1:x\n")
    with pytest.raises(InputError, match="line 9,001"):
        shares(path, size)
