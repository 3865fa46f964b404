"""Data that is missing, or lies in other files."""

import fcntl
import os
import zlib

import h5py
import numpy as np
import pytest
from commands import gerk
from formats.reading import MATRIX, content, opened, read, refusal

from gerk_cli.errors import InputError
from gerk_cli.formats.hdf5 import storage


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.h5"


@pytest.mark.parametrize("chunks", [None, (2, 2)])
@pytest.mark.parametrize("shape", [(4, 3), (10**9, 10**6)])
def test_never_written(path, shape, chunks):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("A", shape, "f8", chunks=chunks)
    assert "never written" in refusal(path)


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_unwritten_chunks_are_fill_values_with_a_note(path, compression):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", (4, 3), "f8", chunks=(1, 3), fillvalue=9, compression=compression)[:3] = (
            MATRIX[:3]
        )
    with opened(path) as source:
        np.testing.assert_array_equal(content(source), [*MATRIX[:3], [9, 9, 9]])
        assert "1 of the 4 chunks" in source.notes[0]


def test_a_huge_shape_with_one_chunk_is_refused(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", (10**6, 10**6), "f8", chunks=(4, 3))[:4, :3] = MATRIX
    assert "never written" in refusal(path)


@pytest.mark.parametrize(("size", "cause"), [(10**7, "more than 96 bytes"), (8, "less than 96 bytes")])
def test_a_chunk_must_unpack_to_its_size(path, size, cause):
    with h5py.File(path, "w") as file:
        node = file.create_dataset("A", (4, 3), "f8", chunks=(4, 3), compression="gzip")
        node.id.write_direct_chunk((0, 0), zlib.compress(bytes(size)))
    assert cause in refusal(path)


@pytest.mark.parametrize("filters", [{"fletcher32": True}, {"shuffle": True}])
def test_a_chunk_too_short_for_its_filters(path, filters):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", (4, 3), "f8", chunks=(4, 3), **filters).id.write_direct_chunk((0, 0), b"ab")
    assert "claims 2 bytes" in refusal(path)


def test_a_chunk_larger_than_the_cap_is_refused(path):
    with h5py.File(path, "w") as file:
        node = file.create_dataset("A", (20000, 10000), "f8", chunks=(20000, 10000), compression="gzip")
        node.id.write_direct_chunk((0, 0), zlib.compress(b""))
    assert "a chunk of" in refusal(path, memory=512 << 20)


def virtual(path, spans=((0, 2), (2, 4)), sliced=False):
    layout = h5py.VirtualLayout((4, 3), "f8")
    for index, (start, stop) in enumerate(spans):
        with h5py.File(path.parent / f"part{index}.h5", "w") as file:
            file["rows"] = MATRIX[start:stop]
        source = h5py.VirtualSource(f"part{index}.h5", "rows", (stop - start, 3))
        layout[start:stop] = source[: stop - start, :] if sliced else source
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("A", layout)


@pytest.mark.parametrize("sliced", [False, True])
def test_virtual(path, sliced):
    virtual(path, sliced=sliced)
    with opened(path) as source:
        np.testing.assert_array_equal(content(source), MATRIX)
        assert {os.path.basename(file) for file in source.files} == {"f.h5", "part0.h5", "part1.h5"}
        assert not source.notes


def test_virtual_from_its_own_file(path):
    with h5py.File(path, "w") as file:
        file["raw"] = np.vstack([MATRIX, MATRIX])
        layout = h5py.VirtualLayout((4, 3), "f8")
        layout[...] = h5py.VirtualSource(file["raw"])[4:]
        file.create_virtual_dataset("A", layout)
    np.testing.assert_array_equal(read(path), MATRIX)


def test_a_gap_between_virtual_sources_is_noted_despite_an_overlap(path):
    virtual(path, ((0, 2), (1, 3)))
    with opened(path) as source:
        assert "3 of the 12 values" in source.notes[0]


@pytest.mark.parametrize("sliced", [False, True])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (None, "is missing"),
        (lambda file: None, "is missing"),
        (lambda file: file.create_dataset("rows", data=MATRIX[:1]), "does not fit"),
        (lambda file: file.create_dataset("rows", (2, 3), "f8"), "never written"),
    ],
)
def test_a_bad_virtual_source_is_refused(path, sliced, spoil, cause):
    virtual(path, sliced=sliced)
    (path.parent / "part1.h5").unlink()
    if spoil:
        with h5py.File(path.parent / "part1.h5", "w") as file:
            spoil(file)
    message = refusal(path)
    assert cause in message and "part1.h5" in message


def external(path, cuts):
    data = MATRIX.tobytes()
    for index, (start, stop) in enumerate(cuts):
        (path.parent / f"raw{index}").write_bytes(b"head" + data[start:stop])
    with h5py.File(path, "w") as file:
        parts = [(f"raw{index}", 4, stop - start) for index, (start, stop) in enumerate(cuts)]
        file.create_dataset("A", (4, 3), "f8", external=parts)


@pytest.mark.parametrize("cuts", [[(0, 96)], [(0, 20), (20, 96)]])
def test_external_storage(path, cuts):
    external(path, cuts)
    np.testing.assert_array_equal(read(path), MATRIX)
    os.truncate(path.parent / "raw0", 12)
    assert "cut short" in refusal(path)
    os.unlink(path.parent / "raw0")
    assert "raw0, which is missing" in refusal(path)


def test_external_storage_in_two_places_is_ambiguous(path, monkeypatch):
    external(path, [(0, 96)])
    (path.parent / "here").mkdir()
    (path.parent / "here" / "raw0").write_bytes(bytes(100))
    monkeypatch.chdir(path.parent / "here")
    assert "HDF5_EXTFILE_PREFIX" in refusal(path)
    monkeypatch.setenv("HDF5_EXTFILE_PREFIX", "${ORIGIN}")
    np.testing.assert_array_equal(read(path), MATRIX)


def test_links(path):
    with h5py.File(path.parent / "other.h5", "w") as file:
        file["deep/M"] = MATRIX
    with h5py.File(path, "w") as file:
        file["padding"] = np.ones((50, 50))
        file["run/A"] = h5py.ExternalLink("other.h5", "/deep/M")
        file["latest"] = h5py.SoftLink("/run")
        file["run/up"] = file["/"]
        file["circle"] = h5py.SoftLink("/circle")
        file["gone"] = h5py.ExternalLink("gone.h5", "/M")
    for name in ("run/A", "latest/A", "latest"):
        np.testing.assert_array_equal(read(f"{path}:{name}"), MATRIX)
    assert "circle" in refusal(f"{path}:circle")
    assert "gone.h5, which is missing" in refusal(f"{path}:gone")


def test_nothing_stands_in_for_a_broken_link(path):
    with h5py.File(path, "w") as file:
        file["G"], file["covariance"] = h5py.ExternalLink("gone.h5", "/G"), np.eye(4)
    assert "gone.h5" in refusal(path)


def test_other_files_are_not_sought_from_a_pipe(path):
    virtual(path)
    run = gerk("convert", "-", "A.npy", stdin=path.read_bytes(), cwd=path.parent)
    assert run.returncode == 2 and "part0.h5" in run.stderr and "pipe" in run.stderr


def test_no_lock_is_taken(path):
    virtual(path)
    with open(path) as one, open(path.parent / "part1.h5") as other:
        fcntl.flock(one, fcntl.LOCK_EX)
        np.testing.assert_array_equal(read(path), MATRIX)
        fcntl.flock(other, fcntl.LOCK_EX)
        if storage.LOCKS_SOURCES:
            assert "part1.h5, a source of" in refusal(path) and "is locked" in refusal(path)
        else:
            np.testing.assert_array_equal(read(path), MATRIX)


def test_overlapping_virtual_sources_with_irregular_selections(path):
    with h5py.File(path, "w") as file:
        file["part"] = [1.0, 2, 3]
        layout = h5py.VirtualLayout((6,), "f8")
        for places in ([0, 1, 4], [1, 2, 5]):
            layout[places] = h5py.VirtualSource(file["part"])
        file.create_virtual_dataset("A", layout)
    with opened(path) as source:
        assert source.notes[0].startswith("1 of the 6 values")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_the_caller_has_open(path, mode):
    virtual(path)
    with h5py.File(path, mode) as file:
        np.testing.assert_array_equal(read(path), MATRIX)
        np.testing.assert_array_equal(file["A"], MATRIX)


def test_files_are_closed_again(path):
    virtual(path)
    read(path)
    (path.parent / "part1.h5").unlink()
    with pytest.raises(InputError) as kept:
        read(path)
    for name in ("f.h5", "part0.h5"):
        h5py.File(path.parent / name, "w").close()
    assert "missing" in str(kept.value)


@pytest.mark.parametrize(
    ("landmark", "offset", "value"),
    [(b"GCOL", 24, 32), (b"encoding-type", 17, 10), (b"\x17\x08\x00\x17\x7f", 5, 1)],
    ids=["heap", "type of a string", "type of a float"],
)
def test_damage_that_hangs_or_crashes_the_library(path, landmark, offset, value):
    with h5py.File(path, "w") as file:
        group = file.create_group("A")
        group.attrs.update({"encoding-type": "csr_matrix", "shape": (2, 2)})
        group.update(data=np.ones(1, "c8"), indices=[0], indptr=[0, 1, 1])
    data = bytearray(path.read_bytes())
    data[data.index(landmark) + offset] = value
    path.write_bytes(data)
    run = gerk("convert", path, path.with_suffix(".npz"))
    assert run.returncode == 2 and "f.h5" in run.stderr
