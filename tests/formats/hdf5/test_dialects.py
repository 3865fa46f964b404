import io

import h5py
import numpy as np
import pytest
import scipy.sparse
from formats import producers
from formats.reading import MATRIX, SQUARE, content, opened, read, refusal

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.system.workspace import Workspace


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.h5"


def variable(path, values, **attributes):
    with h5py.File(path, "w") as file:
        file.attrs["_NCProperties"] = np.bytes_("version=2")
        file["A"] = values
        file["A"].attrs.update(attributes)
    return path


def test_netcdf_scale_and_offset(path):
    variable(path, (4 * MATRIX - 400).astype("i2"), scale_factor=np.float32([0.25]), add_offset=[100.0])
    with opened(path) as source:
        np.testing.assert_array_equal(content(source), MATRIX)
        assert "× 0.25 + 100" in source.notes[0]


def test_netcdf_unsigned_bytes(path):
    variable(path, np.int8([[-2, 3]]), _Unsigned="true", _FillValue=np.int8(-1), valid_range=np.int8([0, -2]))
    np.testing.assert_array_equal(read(path), [[254, 3]])


@pytest.mark.parametrize(
    ("dtype", "gap", "marks"),
    [
        ("i2", -999, {"_FillValue": np.int16([-999]), "scale_factor": 2.0}),
        ("f4", 9.969209968386869e36, {}),
        ("i4", -2147483647, {}),
        ("f4", 1e20, {"missing_value": 1e20}),
        ("f8", 99, {"valid_range": [-5.0, 10.0]}),
        ("f8", -99, {"valid_min": -5.0}),
    ],
)
def test_netcdf_missing_values_are_refused_with_their_place(path, dtype, gap, marks):
    values = MATRIX.astype(dtype)
    np.testing.assert_array_equal(
        read(variable(path, values, **marks)), values * marks.get("scale_factor", 1)
    )
    values[2, 1] = gap
    assert "missing value at row 3, column 2" in refusal(variable(path, values, **marks))


def test_netcdf_axes_are_chosen_only_by_name(path):
    with h5py.File(variable(path, np.stack([MATRIX, -MATRIX], 2)), "r+") as file:
        file["depth"], file["data"] = np.arange(4.0), np.ones(4)
        file["depth"].make_scale("depth")
        file.create_dataset("complex", (2,), "f4").make_scale(
            "This is a netCDF dimension but not a netCDF variable."
        )
        file["A"].dims[2].attach_scale(file["complex"])
    np.testing.assert_array_equal(read(path), MATRIX * (1 - 1j))
    np.testing.assert_array_equal(read(path, "b", 4), np.ones((4, 1)))
    np.testing.assert_array_equal(read(f"{path}:depth").ravel(), np.arange(4))


@pytest.mark.parametrize("name", ["hdf5-matlab", "hdf5-octave", "hdf5-jld2"])
def test_a_square_matrix_is_not_transposed(path, name):
    producers.PRODUCERS[name][0](path, SQUARE, np.random.default_rng(0))
    with opened(path) as source:
        np.testing.assert_array_equal(content(source), SQUARE)


def test_matlab_text_and_empty_arrays_are_not_numbers(path):
    with h5py.File(path, "w") as file:
        for name, values, kind in (("s/G", MATRIX.T, "double"), ("s/t", np.uint16([[1, 2]] * 2), "char")):
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_(kind)
        file["s"].attrs["MATLAB_class"] = np.bytes_("struct")
        file.create_dataset("e", data=np.uint64([0, 0])).attrs.update(MATLAB_class="double", MATLAB_empty=1)
        file["#refs#/a"] = np.ones((2, 2))
    np.testing.assert_array_equal(read(path), MATRIX)
    assert "text" in refusal(f"{path}:s.t") and "empty" in refusal(f"{path}:e")


def test_octave_structs_ranges_and_text(path):
    with h5py.File(path, "w") as file:
        fields = producers.octave_variable(file, "P", "scalar struct").create_group("value")
        producers.octave_variable(fields, "A", "matrix")["value"] = SQUARE.T
        producers.octave_variable(file, "t", "sq_string")["value"] = np.int8([[1, 2]])
        span = np.array((0, 0.3, 0.1), [(key, "f8") for key in ("base", "limit", "increment")])
        producers.octave_variable(fields, "b", "range")["value"] = span
    np.testing.assert_array_equal(read(f"{path}:P/A"), SQUARE)
    np.testing.assert_array_equal(read(path, "b", 4).ravel(), [0, 0.1, 0.2, 0.3])
    assert "text" in refusal(f"{path}:t")


def sparse_group(path, matrix, name="A", **changes):
    with h5py.File(path, "w") as file:
        group = file.require_group(name)
        for key in ("row", "col", "data") if matrix.format == "coo" else ("data", "indices", "indptr"):
            group[key] = changes.pop(key, getattr(matrix, key))
        group.attrs.update(
            {key: value for key, value in ({"shape": matrix.shape} | changes).items() if value}
        )
    return path


@pytest.mark.parametrize("kind", ["csr", "csc", "coo"])
@pytest.mark.parametrize("name", ["A", "/"])
def test_an_unmarked_sparse_group_is_told_by_its_pointers(path, kind, name):
    sparse_group(path, scipy.sparse.coo_array(MATRIX).asformat(kind), name)
    np.testing.assert_array_equal(read(path), MATRIX)


def test_a_square_sparse_group_needs_a_mark(path):
    columns = scipy.sparse.csc_array(SQUARE)
    assert "CSR or CSC" in refusal(sparse_group(path, columns))
    np.testing.assert_array_equal(read(sparse_group(path, columns, h5sparse_format="csc")), SQUARE)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"shape": None}, "no shape"),
        ({"indptr": [0, 2, 1, 4, 7]}, "ends row 2 is 1"),
        ({"indptr": [1, 3, 4, 5, 8]}, "start at 1"),
        ({"indptr": np.uint64([0, 2, 3, 4, 2**63 + 7])}, "ends row 4"),
        ({"indptr": [0, 2, 3, 4, 6]}, "call for 6 entries"),
        ({"indices": [0, 2, 1, 0, 0, -1, 2]}, "entry 6 has the column index -1"),
        ({"indices": [0, 2, 1, 0, 0, 0.5, 2]}, "index 0.5"),
        ({"data": np.ones(6)}, "7 indices for 6 values"),
    ],
)
def test_a_damaged_sparse_group(path, changes, cause):
    assert cause in refusal(sparse_group(path, scipy.sparse.csr_array(MATRIX), format="csr", **changes))


def test_names_that_are_not_utf_8(path):
    with h5py.File(path, "w") as file:
        file.create_group(b"caf\xe9")["value"] = MATRIX
    np.testing.assert_array_equal(read(path), MATRIX)


def test_a_newer_layout_is_refused(path):
    formats.write(str(path), ".h5", MATRIX, "A", Workspace())
    with opened(path) as source:
        assert source.shape == MATRIX.shape
    with h5py.File(path, "r+") as file:
        file.attrs["gerk_format_version"] = 2
    assert "version 2" in refusal(path)


@pytest.mark.parametrize("place", ["disk", "memory", "buffer"])
@pytest.mark.parametrize("chunks", [None, (3, 2)])
def test_a_data_set_from_python_that_is_not_yet_flushed(path, place, chunks):
    settings = {"driver": "core", "backing_store": False} if place == "memory" else {}
    with h5py.File(io.BytesIO() if place == "buffer" else path, "w", **settings) as file:
        node = file.create_dataset("A", data=MATRIX, chunks=chunks, compression=chunks and "gzip")
        node[0, 0] = 8
        source = formats.dataset_source(node, Workspace())
        np.testing.assert_array_equal(content(source), node[()])
        source.close()
        assert node[0, 0] == 8
    with pytest.raises(InputError, match="closed"):
        formats.dataset_source(node, Workspace())


def test_groups_and_matlab_arrays_from_python(path):
    with h5py.File(sparse_group(path, scipy.sparse.csr_array(MATRIX))) as file:
        np.testing.assert_array_equal(content(formats.dataset_source(file["A"], Workspace())), MATRIX)
        with pytest.raises(InputError, match="is a group"):
            formats.dataset_source(file, Workspace())
    producers.matlab_73(False)(path, SQUARE, np.random.default_rng(0))
    with h5py.File(path) as file:
        source = formats.dataset_source(file["A"], Workspace())
        np.testing.assert_array_equal(content(source), SQUARE)
        assert "transpose" in source.notes[0]
