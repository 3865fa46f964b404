"""NetCDF, AnnData, R and enums: stored numbers that are not the values."""

import fcntl
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
from formats.reading import MATRIX, assemble, content, opened, read, refusal

from gerk_cli import formats
from gerk_cli.system.workspace import Workspace


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.h5"


def with_gaps(spec, max_bytes=200):
    with opened(spec) as source:
        source.allow_missing = True
        whole = np.full(source.shape, np.inf)
        for row, column, values in source.pieces(max_bytes):
            whole[row : row + len(values), column : column + values.shape[1]] = values
        return whole.reshape(source.axes or source.shape).squeeze()


@pytest.mark.parametrize(
    ("stored", "marks", "values"),
    [
        (np.int8([1, -56]), {"valid_max": np.int16(255)}, [1, 200]),
        (np.int8([1, -56, -1]), {"valid_range": np.int16([0, 254])}, [1, 200, np.nan]),
        (np.int8([1, -56, -1]), {"valid_range": np.int8([0, -2])}, [1, 200, np.nan]),
        (np.int8([-56, -1]), {"valid_max": np.int16(255), "missing_value": np.int16(255)}, [200, np.nan]),
        (np.int16([-2, 4]), {"valid_range": np.int32([0, 65535]), "scale_factor": 0.5}, [32767, 2]),
        (np.int8([1, -56]), {"valid_range": np.int16([-100, 200])}, [1, -56]),
        (np.int16([10, 11]), {"valid_max": np.int16(10), "scale_factor": 100.0}, [1000, np.nan]),
        (np.float32([0.1, 0.2]), {"valid_max": 0.1}, [np.float32(0.1), np.nan]),
    ],
)
def test_valid_ranges(path, stored, marks, values):
    with h5py.File(path, "w") as file:
        file.attrs["_NCProperties"] = np.bytes_("version=2")
        file.create_dataset("b", data=stored).attrs.update(marks)
    np.testing.assert_array_equal(with_gaps(path), values)


@pytest.mark.parametrize("written", [(2, 4, 3), (5, 1, 3), (1, 1, 3)])
@pytest.mark.parametrize("coordinate", [False, True])
def test_a_variable_shorter_than_its_dimensions(path, written, coordinate):
    library = pytest.importorskip("netCDF4")
    with library.Dataset(path, "w") as file:
        for name, length in (("t", None), ("u", None), ("v", 3)):
            file.createDimension(name, length)
        file.createVariable("t" if coordinate else "long", "f8", ("t",))[:] = np.arange(5)
        file.createVariable("wide", "f8", ("u",))[:] = np.arange(4)
        variable = file.createVariable("b", "i4", ("t", "u", "v"))
        variable[: written[0], : written[1]] = np.arange(np.prod(written)).reshape(written)
    expected = np.full((5, 4, 3), np.nan)
    expected[: written[0], : written[1]] = np.arange(np.prod(written)).reshape(written)
    assert "shorter than its dimensions" in refusal(f"{path}:b")
    np.testing.assert_array_equal(with_gaps(f"{path}:b"), expected)


def test_the_names_of_dimensions(path):
    with pytest.importorskip("netCDF4").Dataset(path, "w") as file:
        for name, length in (("one", 1), ("row", 4), ("column", 3)):
            file.createDimension(name, length)
        file.createVariable("A", "f4", ("one", "row", "column"), zlib=True, fletcher32=True)[0] = MATRIX
    with opened(path) as source:
        np.testing.assert_array_equal(content(source), MATRIX)
        assert source.dimensions == ("row", "column")


@pytest.mark.parametrize(
    ("stored", "marks"),
    [
        (np.int32([1, -(2**31)]), {"rhdf5-NA.OK": 1}),
        (np.int64([1, -(2**63)]), {"rhdf5-NA.OK": 1}),
        (np.int8([1, -128]), {"storage.mode": "logical"}),
        (np.array([1, 2], h5py.enum_dtype({"FALSE": 0, "TRUE": 1, "NA": 2}, "u1")), {}),
        (np.array([1, 7], h5py.enum_dtype({"low": 1, "NA": 7}, ">i2")), {}),
    ],
)
def test_na(path, stored, marks):
    with h5py.File(path, "w") as file:
        file.create_dataset("b", data=stored).attrs.update(marks)
    assert "row 2" in refusal(path) and "NA" in refusal(path)
    np.testing.assert_array_equal(with_gaps(path), [1, np.nan])


@pytest.mark.parametrize(
    ("levels", "values", "note"),
    [({"200": 1, "0.5": 2}, [0.5, 200], "numbers that name"), ({"a": 1, "b": 2}, [2, 1], "a = 1, b = 2")],
)
def test_enums(path, levels, values, note):
    with h5py.File(path, "w") as file:
        file.create_dataset("b", data=[2, 1], dtype=h5py.enum_dtype(levels, "i1"))
    with opened(path) as source:
        np.testing.assert_array_equal(content(source)[:, 0], values)
        assert note in source.notes[0]


@pytest.fixture
def cells(path):
    def column(name, kind, **arrays):
        file.create_group(name).attrs["encoding-type"] = kind
        file[name].update(arrays)

    with h5py.File(path, "w") as file:
        file["X"], file["raw/X"], file["obs/plain"] = MATRIX, MATRIX[:, :2], MATRIX[:, 0]
        for table, names in (("obs", ["c", "a", "é", "b"]), ("var", [*"012"]), ("raw/var", ["g", "h"])):
            file[f"{table}/id"] = names
            file[table].attrs["_index"] = "id"
        column("obs/dose", "categorical", codes=np.int8([2, 0, 1, 0]), categories=[0.5, 10, 200])
        column("obs/spelt", "categorical", codes=np.int8([1, 0, -1, 0]), categories=["0.5", "10"])
        column("obs/site", "categorical", codes=np.int8([1, 0, 1, 0]), categories=["gut", "skin"])
        column("obs/age", "nullable-integer", values=[30, 1, 50, 60], mask=[False, True, False, False])
        file["obs/__categories/old"], file["obs/old"] = [7, 9], np.int8([1, 0, 0, 1])
        file["obs/old"].attrs["categories"] = file["obs/__categories/old"].ref
    return path


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("dose", [200, 0.5, 10, 0.5]),
        ("dose/codes", [2, 0, 1, 0]),
        ("spelt", [10, 0.5, np.nan, 0.5]),
        ("age", [30, np.nan, 50, 60]),
        ("old", [9, 7, 7, 9]),
    ],
)
def test_anndata_columns(cells, name, values):
    np.testing.assert_array_equal(with_gaps(f"{cells}:obs/{name}", 40), values)
    if np.isnan(values).any():
        assert f"missing value at row {np.isnan(values).argmax() + 1}" in refusal(f"{cells}:obs/{name}")


def test_categories_of_text_are_labels_only(cells):
    assert "categories of text" in refusal(f"{cells}:obs/site", "b")
    np.testing.assert_array_equal(read(f"{cells}:obs/site", "groups")[:, 0], [1, 0, 1, 0])


@pytest.mark.parametrize(("name", "columns"), [("X", None), ("raw/X", ["g", "h"]), ("obs/dose", None)])
def test_anndata_names(cells, name, columns):
    with opened(f"{cells}:{name}") as source:
        assert list(source.row_names) == ["c", "a", "é", "b"]
        assert (source.column_names and list(source.column_names)) == columns


@pytest.mark.parametrize("suffix", [".h5", ".npz"])
def test_written_names_are_read_back(path, suffix):
    names = ["a", "é b", "", "d"], ["x", "y", "z"]
    formats.write(str(path), suffix, MATRIX, "x", Workspace(), *names)
    with opened(path) as source:
        np.testing.assert_array_equal(assemble(source, 1000), MATRIX)
        assert (list(source.row_names), list(source.column_names)) == names


def test_a_file_that_its_writer_has_not_flushed_is_locked_not_damaged(path, tmp_path):
    with h5py.File(tmp_path / "open.h5", "w") as file:
        file["A"] = MATRIX
        path.write_bytes((tmp_path / "open.h5").read_bytes())
    assert "locked" not in refusal(path)
    with open(path) as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)
        assert "is locked" in refusal(path) and "damaged" not in refusal(path)


def test_a_lock_that_the_environment_demands(path):
    with h5py.File(path, "w") as file:
        file["A"] = MATRIX
        file.flush()
        code = f"from gerk_cli.formats.hdf5.library import open_file as o; o({str(path)!r}, 'f').__enter__()"
        environment = os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"}
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert "InputError: f is locked" in done.stderr
