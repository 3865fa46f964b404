"""Small files that unpack without end are refused, and honest ones that compress as well are not."""

import bz2
import gzip
import io
import tarfile
import zipfile

import numpy as np
import pytest
import zarr
from formats.field_producers import write_workbook
from formats.reading import read, refusal

from gerk_cli.formats import compression

MEGABYTE = 1 << 20


@pytest.fixture(autouse=True)
def low_limits(monkeypatch):
    monkeypatch.setattr(compression, "LONGEST_REPETITION", MEGABYTE)
    monkeypatch.setattr(compression, "SURELY_MEANT_BYTES", 4 * MEGABYTE)


def tar_header(size):
    member = tarfile.TarInfo("demo/demo.mtx")
    member.size = size
    return member.tobuf()


def npy_header(length):
    header = {"descr": "<f8", "fortran_order": False, "shape": (length,)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("head", "filler"),
    [
        (b"PK\3\4", b"\0"),
        (b"PAR1\x15", b"abc"),
        (b"1 1:1\n", b"2 1:1 2:3\n"),
        (tar_header(8 * MEGABYTE), b"\0"),
        (tar_header(1 << 40), b"\0"),
        (npy_header(1 << 50), b"\0"),
    ],
    ids=["zip", "parquet", "libsvm", "tar", "tar that says so", "npy that says so"],
)
def test_a_bomb_is_refused(tmp_path, head, filler):
    block = gzip.compress(filler * (MEGABYTE // len(filler)))
    (path := tmp_path / "bomb").write_bytes(gzip.compress(head) + block * 100)
    assert "decompression bomb" in refusal(path)


def test_a_long_pattern_is_stopped_by_its_ratio(tmp_path):
    (path := tmp_path / "bomb").write_bytes(bz2.compress(b"PK\3\4" + (b"\1" + bytes(5000)) * 2000))
    assert "unpack to" in refusal(path)


def test_honest_matrices_that_compress_well_are_read(tmp_path):
    np.save(stream := io.BytesIO(), np.zeros((800, 800)))
    (path := tmp_path / "A").write_bytes(bz2.compress(stream.getvalue()))
    assert not read(path).any()
    np.savetxt(tmp_path / "A.csv.gz", np.eye(300), delimiter=",")
    assert np.array_equal(read(tmp_path / "A.csv.gz"), np.eye(300))


def test_a_workbook_is_judged_by_its_directory(tmp_path):
    write_workbook(path := tmp_path / "A.xlsx", data=[[1]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet2.xml", b" " * (20 * MEGABYTE))
    assert "decompression bomb" in refusal(path)


@pytest.mark.parametrize("codec", ["zlib", "zstd", "blosc"])
def test_a_zarr_chunk_is_held_to_its_size(tmp_path, codec):
    array = zarr.create_array(
        tmp_path / "A", shape=(2, 2), dtype=float, zarr_format=2, compressors={"id": codec}
    )
    (tmp_path / "A" / "0.0").write_bytes(array.compressors[0].encode(bytes(4 * MEGABYTE)))
    assert "more than a chunk holds" in refusal(tmp_path / "A")
