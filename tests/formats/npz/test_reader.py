import io
import struct
import zipfile

import numpy as np
import pytest
import scipy.sparse
from formats.reading import MATRIX, opened, read, refusal

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.system.workspace import Workspace


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.npz"


def csr_members(**changes):
    rows = scipy.sparse.csr_array(MATRIX)
    members = {key: getattr(rows, key) for key in ("data", "indices", "indptr", "shape", "format")} | changes
    return {key: value for key, value in members.items() if value is not None}


@pytest.mark.parametrize("kind", ["csr", "coo"])
def test_a_sparse_vector(path, kind):
    scipy.sparse.save_npz(path, scipy.sparse.coo_array(MATRIX[:, 0]).asformat(kind))
    np.testing.assert_array_equal(read(path, "b", 4), MATRIX[:, :1])


def test_b_beside_the_arrays_of_a_sparse_matrix(path):
    np.savez(path, b=np.ones(4), **csr_members(format=None))
    np.testing.assert_array_equal(read(path), MATRIX)
    assert formats.open_companion(str(path), Workspace(), 4).label.endswith(":b")


def test_repeated_coordinates_add_up(path):
    np.savez(
        path, coords=np.asfortranarray([[0, 1, 0], [1, 0, 1]]), data=[1, 2, 4], shape=(2, 2), fill_value=0
    )
    np.testing.assert_array_equal(read(path), [[0, 5], [2, 0]])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"indices": [0, 2, 1, 0, 0, 3, 2]}, "entry 6 has the column index 3"),
        ({"indptr": [0, 2, 3, 7]}, "4 rows need 5"),
        ({"indptr": None}, "lacks one of its arrays"),
        ({"shape": None}, "not its shape"),
        ({"shape": (4, 2**62)}, "impossible size"),
        ({"shape": (4, -3)}, "whole numbers"),
        ({"format": "lil"}, "'lil'"),
        ({"fill_value": 1.0}, "not 0"),
    ],
)
def test_a_damaged_sparse_matrix(path, changes, cause):
    np.savez(path, **csr_members(**changes))
    assert cause in refusal(path)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_pickles_are_never_loaded(path):
    np.savez(path, A=np.array([Trap()]), G=MATRIX)
    assert "pickle" in refusal(path)
    np.testing.assert_array_equal(read(f"{path}:G"), MATRIX)
    np.save(path.with_suffix(".npy"), np.array([Trap()]))
    assert "pickle" in refusal(path.with_suffix(".npy"))


def test_a_stored_member_is_checked_before_it_is_used_in_place(path):
    np.savez(path, A=MATRIX)
    path.write_bytes(path.read_bytes().replace(struct.pack("<d", 7.25), struct.pack("<d", 7.5)))
    assert "checksum" in refusal(path)
    with opened(path) as source, pytest.raises(InputError, match="checksum"):
        source.layout()


def zipped(path, content, method=zipfile.ZIP_DEFLATED, stated=None, name="A.npy"):
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr(name, content)
        if stated is not None:
            archive.filelist[0].file_size = stated
    return path


def test_stated_sizes_are_held_to(path):
    np.save(buffer := io.BytesIO(), MATRIX)
    content = buffer.getvalue()
    assert "more than the 224 bytes" in refusal(zipped(path, content + bytes(10**7), stated=len(content)))
    assert "cannot hold" in refusal(zipped(path, content, stated=2**31))
    assert "ends before" in refusal(zipped(path, content[:-8], stated=len(content)))
    assert "other than deflate" in refusal(zipped(path, content, zipfile.ZIP_BZIP2))


@pytest.mark.parametrize(("name", "cause"), [("xl/workbook.xml", "Excel"), ("A.mtx", "unzip")])
def test_other_archives(path, name, cause):
    assert cause in refusal(zipped(path, b"1", name=name))


def test_written_members_are_aligned(path):
    formats.write(str(path), ".npz", MATRIX, "matrix", Workspace())
    with opened(path) as source:
        assert source.layout().values.offset % 64 == 0
