"""What other programs find in the files that gerk writes."""

import csv
import importlib.util

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from formats.reading import content, opened

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.formats import outgoing, writing
from gerk_cli.storage.opening import open_store
from gerk_cli.system.workspace import Workspace

ROWS, COLUMNS = ["a,b", 'say "hi"', "two\nlines", "% fat", "Ωμέγα <b>&", "tab\there"], ["one; 1", "two 2"]
VALUES = np.random.default_rng(0).standard_normal((6, 2))


def written(folder, suffix, values, rows=None, columns=None):
    path = folder / f"x{suffix}"
    with Workspace() as workspace:
        return path, formats.write(str(path), suffix, values, "x", workspace, rows, columns)


def frame(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if path.suffix == ".xlsx":
        return pd.read_excel(path, index_col=0)
    if path.suffix == ".npz":
        with np.load(path) as file:
            return pd.DataFrame(file["x"], file["row_names"], file["column_names"])
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return pd.DataFrame(
                file["x"][()], file["row_names"].asstr()[()], file["column_names"].asstr()[()]
            )
    if path.suffix == ".mat":
        file = scipy.io.loadmat(path, simplify_cells=True)
        return pd.DataFrame(file["x"], file["row_names"], file["column_names"])
    separator = {".csv": ",", ".tsv": "\t", ".txt": " "}[path.suffix]
    return pd.read_csv(path, sep=separator, index_col=0, dtype=str).map(float)


def array(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return file["x"][()]
    found = {".mat": scipy.io.loadmat, ".mtx": scipy.io.mmread}.get(path.suffix, np.load)(path)
    return found if isinstance(found, np.ndarray) else found["x"]


@pytest.mark.parametrize("suffix", writing.HOLD_NAMES)
def test_names_and_values_arrive_unchanged(tmp_path, suffix):
    path, notes = written(tmp_path, suffix, VALUES, ROWS, COLUMNS)
    found = frame(path)
    assert (list(found.index), list(found), notes) == (ROWS, COLUMNS, [])
    assert np.array_equal(found, VALUES)


@pytest.mark.parametrize("suffix", writing.HOLD_NAMES)
def test_gerk_reads_its_own_names(tmp_path, suffix):
    rows = [" ".join(name.split()) for name in ROWS] if suffix in (".txt", ".xlsx") else ROWS
    with opened(written(tmp_path, suffix, VALUES, rows, COLUMNS)[0]) as source:
        assert (list(source.row_names), list(source.column_names)) == (rows, COLUMNS)
        assert np.array_equal(content(source), VALUES)


@pytest.mark.parametrize("suffix", writing.ALWAYS_NAMED)
def test_nan_and_inf_arrive_under_the_name_of_the_array(tmp_path, suffix):
    values = np.array([1.5, np.nan, np.inf, -np.inf])
    found = frame(written(tmp_path, suffix, values, list("abcd"))[0])
    assert np.array_equal(found["x"].astype(float), values, equal_nan=True)


def test_formulas_are_neutralised_in_text_and_are_text_in_a_workbook(tmp_path):
    names = ["=1+1", "@SUM(A1)", "-2+3", " +cmd", "-2.5", "a=b"]
    path, notes = written(tmp_path, ".csv", VALUES, names)
    with open(path, newline="") as file:
        assert [row[0] for row in csv.reader(file)][1:] == [f"'{name}" for name in names[:4]] + names[4:]
    assert len(notes) == 1 and "4 names" in notes[0] and "'=1+1" in notes[0]
    cells = openpyxl.load_workbook(written(tmp_path, ".xlsx", VALUES, names)[0]).active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]


def test_repeated_headings_are_made_distinct_in_parquet(tmp_path):
    path, notes = written(tmp_path, ".parquet", np.eye(3), None, ["a", "a.1", "a"])
    assert list(pd.read_parquet(path)) == ["a", "a.1", "a.2"] and "a.2" in notes[0]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("suffix", writing.HOLD_AXES)
def test_three_axes(tmp_path, suffix, order):
    values = np.arange(24.0).reshape(2, 3, 4).copy(order) * (1 - 2j)
    assert np.array_equal(array(written(tmp_path, suffix, values)[0]), values)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("suffix", [".npy", ".mat", ".mtx"])
def test_a_mapped_array_is_written_in_tiles(tmp_path, monkeypatch, suffix, order):
    monkeypatch.setattr(outgoing, "TILE_BYTES", 256)
    values = np.random.default_rng(1).standard_normal((40, 9))
    mapped = np.memmap(tmp_path / "scratch", float, "w+", shape=values.shape, order=order)
    mapped[:] = values
    assert np.array_equal(array(written(tmp_path, suffix, mapped)[0]), values)
    assert np.array_equal(mapped, values)


def test_a_sparse_mat_file_stores_no_zeros(tmp_path):
    matrix = scipy.sparse.csr_array(([0.0, 2.0, 0.0, 3.0], [0, 2, 1, 0], [0, 2, 3, 4]))
    scipy.sparse.save_npz(tmp_path / "in.npz", matrix)
    with Workspace() as workspace:
        store = open_store(formats.open_source(str(tmp_path / "in.npz"), "A", workspace), workspace)
        found = scipy.io.loadmat(written(tmp_path, ".mat", store)[0])["x"]
    assert found.nnz == 2 and np.array_equal(found.toarray(), matrix.toarray())


@pytest.mark.parametrize(
    ("suffix", "shape", "rows", "cause"),
    [
        (".csv", (2, 2, 2), None, "3 axes"),
        (".xlsx", (2, 20_000), None, "column 16,384"),
        (".npy", (2,), ["a", "b"], "cannot hold the names"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, suffix, shape, rows, cause):
    with pytest.raises(InputError, match=cause):
        written(tmp_path, suffix, np.zeros(shape), rows)


def test_a_missing_library_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[parquet\]"'):
        writing.check_format(".parquet")
