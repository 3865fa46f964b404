import io
import tarfile

import numpy as np
import pytest
import scipy.sparse
from formats.field_producers import boeing_text, market_bytes, write_tar
from formats.reading import MATRIX, read, refusal

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.system.workspace import Workspace

A, B = market_bytes(scipy.sparse.coo_array(MATRIX)), np.array([[1.0], [2], [3], [4]])
EXTRAS = {"demo/demo_x.mtx": market_bytes(-B), "demo/README.txt": b"Words.\n", "demo/._demo.mtx": b"\0\5"}


@pytest.mark.parametrize(
    "member", [{"demo/demo.mtx": A}, {"./demo/demo.rb": boeing_text(MATRIX, "RRA").encode()}]
)
def test_the_members_of_the_collection_have_their_roles(tmp_path, member):
    write_tar(path := tmp_path / "demo.tar.gz", {**EXTRAS, **member, "demo/demo_b.mtx": market_bytes(B)})
    assert np.array_equal(read(path), MATRIX) and np.array_equal(read(path, "b", 4), B)
    assert np.array_equal(read(f"{path}:demo/demo_x.mtx"), -B)


def test_a_solution_is_not_taken_for_b(tmp_path):
    write_tar(path := tmp_path / "demo.tar.gz", {"demo/demo.mtx": A, **EXTRAS})
    with Workspace() as workspace, pytest.raises(InputError, match="no right-hand side"):
        formats.open_companion(str(path), workspace, 4)


def test_members_are_never_unpacked_to_their_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save(array := io.BytesIO(), MATRIX)
    write_tar("any.tar", {"sub/../A.npy": array.getvalue(), str(tmp_path / "b.csv"): b"1\n2\n3\n4\n"}, "w")
    with tarfile.open("any.tar", "a") as archive:
        link = tarfile.TarInfo("link.mtx")
        link.type, link.linkname = tarfile.SYMTYPE, "A.npy"
        archive.addfile(link)
    assert np.array_equal(read("any.tar"), MATRIX) and np.array_equal(read("any.tar", "b", 4), B)
    assert "a link" in refusal("any.tar:link.mtx")
    assert [path.name for path in tmp_path.iterdir()] == ["any.tar"]
