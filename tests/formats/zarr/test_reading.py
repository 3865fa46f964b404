import json

import numpy as np
import pytest
import zarr
from formats.reading import MATRIX, content, opened, read, refusal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "system.zarr"


@pytest.mark.parametrize("version", [2, 3])
def test_arrays_are_found_by_role_name_or_folder(path, version):
    zarr.save_group(path, A=MATRIX, b=MATRIX[:, 0], zarr_format=version)
    assert np.array_equal(read(path), MATRIX)
    for spec in (path, f"{path}:b", f"{path}/:b", path / "b"):
        assert np.array_equal(read(spec, "b", 4), MATRIX[:, :1])


def test_three_axes_are_folded_in_c_order(path):
    zarr.create_array(path, data=(cube := np.arange(60.0).reshape(3, 1, 4, 5)), chunks=(2, 1, 3, 2))
    assert np.array_equal(read(path), cube.reshape(3, 20))


def test_absent_chunks_are_noted_and_a_vast_void_is_refused(path):
    zarr.create_array(path, data=np.eye(4), chunks=(2, 2))
    with opened(path) as source:
        assert np.array_equal(content(source), np.eye(4)) and "2 of its 4 chunks" in source.notes[0]
        assert len(source.files) == 3
    zarr.create_array(path, shape=(10**6, 10**6), dtype=float, chunks=(100, 100), overwrite=True)
    assert "only 0 of its" in refusal(path)


def test_the_conventions_of_xarray(path):
    group = zarr.create_group(path, zarr_format=2)
    marks = {"_ARRAY_DIMENSIONS": ["site"], "scale_factor": 0.5, "add_offset": 10}
    b = group.create_array("level", data=np.array([1, 2, 4], "i2"), fill_value=-99, attributes=marks)
    group.create_array("site", shape=(3,), dtype=str, attributes={"_ARRAY_DIMENSIONS": ["site"]})[:] = list(
        "xyz"
    )
    with opened(path, "b", 3) as source:
        assert content(source).ravel().tolist() == [10.5, 11, 12]
        assert (source.row_names, source.dimensions) == (list("xyz"), ("site",))
    b[1] = -99
    assert "missing value at row 2" in refusal(path, "b", 3)


def test_the_names_and_categories_of_anndata(path):
    group = zarr.create_group(path, attributes={"encoding-type": "anndata"})
    group.create_array("X", data=MATRIX)
    for key, names in (("obs", "wxyz"), ("var", "abc")):
        frame = group.create_group(key, attributes={"_index": "names"})
        frame.create_array("names", shape=(len(names),), dtype=str)[:] = list(names)
    dose = group["obs"].create_group("dose", attributes={"encoding-type": "categorical"})
    dose["codes"], dose["categories"] = np.array([0, 1, 1, 0], "i1"), np.array([0.5, 20])
    with opened(path) as source:
        assert (source.row_names, source.column_names) == (list("wxyz"), list("abc"))
    with opened(f"{path}:obs/dose", "b", 4) as source:
        assert content(source).ravel().tolist() == [0.5, 20, 20, 0.5] and source.row_names == list("wxyz")


def test_pickles_are_never_loaded(path):
    zarr.create_array(path, data=MATRIX, zarr_format=2)
    description = json.loads((path / ".zarray").read_text())
    (path / ".zarray").write_text(json.dumps(description | {"filters": [{"id": "pickle"}]}))
    assert "pickle" in refusal(path)
