"""The documented limits, and what small files do not pay for."""

import bz2
import gzip
import lzma
import subprocess
import sys

import pytest
from formats.reading import read, refusal
from formats.text_files import saved

BANNER = b"%%MatrixMarket matrix coordinate real general\n"
PACKERS = [gzip.compress, bz2.compress, lzma.compress]


def endless(start, filler):
    """A gigabyte in a megabyte."""
    return gzip.compress(start) + gzip.compress(filler * ((1 << 20) // len(filler))) * 1024


@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        (BANNER + b"1 1 1\n1 1 ", b"1", "line 3: the line is longer than the limit of 1 MiB"),
        (b"1,2\n", b"1,", "line 2: the line is longer than the limit of 32 MiB"),
        (BANNER, b"% a long comment about nothing at all\n", "over the limit"),
        (BANNER + b"1 1 1\n1 1 1\n", b"\n", "over the limit"),
        (BANNER + b"1 1 1\n", b"1 1 1\n", 'line 4: the entry "1 1 1" is one more'),
        (b"1,2\n", b"\n", "over the limit"),
        (b"1,2\n", b"# a long comment about nothing at all\n", "over the limit"),
    ],
)
def test_endless_text(start, filler, message, tmp_path):
    assert message in refusal(saved(tmp_path, endless(start, filler)))


@pytest.mark.parametrize("pack", [bytes, *PACKERS])
def test_an_impossible_count(pack, tmp_path):
    assert "ends after 1 of the" in refusal(saved(tmp_path, pack(BANNER + b"9 9 1000000000000000\n1 1 1\n")))


def test_an_impossible_count_in_a_large_file_is_refused_unread(tmp_path):
    path = saved(tmp_path, BANNER + b"9 9 1000000\n" + b"1 1 1\n" * 200_000)
    assert "line 2: 1,000,000 entries take at least" in refusal(path)


def test_a_file_that_packs_very_well_is_read(tmp_path):
    assert read(saved(tmp_path, bz2.compress(BANNER + b"1 1 9000\n" + b"1 1 1\n" * 9000))).item() == 9000


def test_long_lines_count_against_the_memory_cap(tmp_path):
    assert "--memory" in refusal(saved(tmp_path, b"1," * (2 << 20) + b"1\n"), memory=256 << 20)


@pytest.mark.parametrize("pack", PACKERS)
def test_streams_in_a_row(pack, tmp_path):
    first, second = pack(b"1 2\n" * 50), pack(b"3 4\n" * 50)
    assert read(saved(tmp_path, first + second + bytes(8))).sum() == 500
    assert "cut short" in refusal(saved(tmp_path, first + second[:-5]))
    assert "damaged" in refusal(saved(tmp_path, first + b"?" + second[1:]))


@pytest.mark.parametrize("content", [BANNER + b"1 1 1\n1 1 1\n", b"p,q\n1,2\n"])
def test_a_small_file_loads_no_compiler(content, tmp_path):
    script = """if True:
        import sys
        from gerk_cli import formats
        from gerk_cli.system.workspace import Workspace
        assert list(formats.open_source(sys.argv[1], "A", Workspace()).pieces(1 << 20))
        assert not {"llvmlite", "numba", "scipy"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", script, saved(tmp_path, content)], check=True)
