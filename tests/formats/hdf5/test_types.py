import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
from commands import environment
from formats.producers import compound
from formats.reading import MATRIX, opened, read, refusal

COMPLEX = MATRIX + 1j * MATRIX[::-1]


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "f.h5", "w") as file:
        yield file


def closed(file):
    path = file.filename
    file.close()
    return path


@pytest.mark.parametrize(
    "names", [("r", "i"), ("real", "imag"), ("Re", "Im"), ("re_", "im_"), ("Real", "Imaginary")]
)
@pytest.mark.parametrize("part", ["<f8", ">f4"])
@pytest.mark.parametrize("reverse", [False, True])
def test_complex_compounds(file, names, part, reverse):
    records = np.empty(MATRIX.shape, [(name, part) for name in (names[::-1] if reverse else names)])
    records[names[0]], records[names[1]] = COMPLEX.real, COMPLEX.imag
    file["A"] = records
    np.testing.assert_array_equal(read(closed(file)), COMPLEX)


def test_complex_compound_of_integers_with_padding(file):
    dtype = np.dtype({"names": ["r", "i"], "formats": ["i2", "i4"], "offsets": [0, 8], "itemsize": 16})
    file["A"] = np.array([[(1, 2**30 + 1), (-3, 4)]], dtype)
    np.testing.assert_array_equal(read(closed(file)), [[1 + (2**30 + 1) * 1j, -3 + 4j]])


@pytest.mark.skipif(not hasattr(h5py.h5t, "COMPLEX"), reason="needs HDF5 2")
def test_the_complex_type_of_hdf5_2(tmp_path):
    with h5py.File(tmp_path / "f.h5", "w", libver="latest") as file:
        kind = h5py.h5t.COMPLEX_IEEE_F64BE
        node = file.create_dataset("A", MATRIX.shape, h5py.Datatype(kind))
        node.id.write(h5py.h5s.ALL, h5py.h5s.ALL, COMPLEX.astype(">c16"), kind)
    np.testing.assert_array_equal(read(tmp_path / "f.h5"), COMPLEX)


@pytest.mark.parametrize("chunks", [None, (3, 2, 1)])
def test_complex_as_a_marked_last_axis(file, chunks):
    pairs = np.stack([COMPLEX.real, COMPLEX.imag], 2)
    file.create_dataset("A", data=pairs, chunks=chunks, compression=chunks and "gzip").attrs[
        "__complex__"
    ] = "1"
    np.testing.assert_array_equal(read(closed(file)), COMPLEX)


def test_types_that_only_the_library_can_convert(file):
    twelve_bits = h5py.h5t.STD_I16LE.copy()
    twelve_bits.set_precision(12)
    twelve_bits.set_offset(3)
    bfloat = h5py.h5t.IEEE_F32LE.copy()
    bfloat.set_fields(15, 7, 8, 0, 7)
    bfloat.set_precision(16)
    bfloat.set_size(2)
    for name, kind in (("narrow", twelve_bits), ("bfloat", bfloat)):
        file.create_dataset(name, MATRIX.shape, h5py.Datatype(kind))[...] = 4 * MATRIX
    file["long"] = (4 * MATRIX).astype(np.longdouble)
    file.create_dataset("rows", (4,), np.dtype(("f8", (3,))))[...] = 4 * MATRIX
    path = closed(file)
    for name in ("narrow", "bfloat", "long", "rows"):
        np.testing.assert_array_equal(read(f"{path}:{name}"), 4 * MATRIX)


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("shape", [(1, 4, 3), (4, 1, 3), (4, 3, 1, 1), (12,)])
def test_axes_of_length_one_are_dropped(file, shape, chunked):
    file.create_dataset(
        "A", data=MATRIX.reshape(shape), chunks=tuple(min(n, 2) for n in shape) if chunked else None
    )
    np.testing.assert_array_equal(read(closed(file)), MATRIX if len(shape) > 1 else MATRIX.reshape(12, 1))


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.ones((0, 3)), "empty"),
        (h5py.Empty("f8"), "empty"),
        ("words", "text"),
        (compound(COMPLEX, ("x", "y")), "records"),
    ],
)
def test_what_is_no_matrix_is_refused(file, value, cause):
    file["A"], file["b"] = value, np.ones(4)
    assert cause in refusal(closed(file))


def test_a_type_unknown_to_numpy_spoils_nothing_else(file):
    h5py.h5d.create(file.id, b"when", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((2,)))
    file["G"] = MATRIX
    np.testing.assert_array_equal(read(closed(file)), MATRIX)


def test_contiguous_data_is_offered_in_place_without_an_orientation(file):
    file["A"] = COMPLEX
    with opened(closed(file)) as source:
        assert source.layout().by_rows


@pytest.mark.parametrize("installed", [True, False])
def test_plugin_filters(file, installed, tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_PLUGIN_PATH", raising=False)  # Importing netCDF4 sets it.
    file.create_dataset("A", data=np.tile(MATRIX, (50, 1)), **hdf5plugin.Zstd())
    hide = "" if installed else "import sys; sys.modules['hdf5plugin'] = None; "
    program = [sys.executable, "-c", hide + "from gerk_cli.cli.main import main; main()"]
    arguments = ["convert", closed(file), tmp_path / "A.npy"]
    run = subprocess.run(program + arguments, env=environment(), capture_output=True, text=True)
    if installed:
        np.testing.assert_array_equal(np.load(tmp_path / "A.npy"), np.tile(MATRIX, (50, 1)))
    else:
        assert run.returncode == 2 and "filter 32015" in run.stderr and "hdf5plugin" in run.stderr
