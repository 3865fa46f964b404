"""What is held in memory, and what happens when the file fails."""

import errno
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from stores import contents, patches, plain, random_triplets, same, triplets, workspace_with

from gerk_cli.errors import MachineError
from gerk_cli.storage import plain_file
from gerk_cli.storage.opening import open_store

MIB = 1 << 20


@pytest.fixture(scope="module")
def matrix():
    return np.random.default_rng(0).random((3000, 1000))


@pytest.fixture
def reads(monkeypatch):
    """The sizes of the reads from files."""
    sizes, preadv = [], os.preadv
    monkeypatch.setattr(plain_file.PlainFile, "expect", lambda *arguments: None)
    monkeypatch.setattr(os, "preadv", lambda *args: sizes.append(got := preadv(*args)) or got)
    return sizes


def test_spare_memory_holds_as_much_as_fits(matrix, reads, tmp_path):
    with workspace_with(30 * MIB, tmp_path) as workspace:
        store = open_store(plain(matrix, tmp_path), workspace)
        for claimed, least_held in [
            (0, matrix.nbytes),
            (14 * MIB, 11 * MIB),
            (30 * MIB, 0),
            (0, matrix.nbytes),
        ]:
            workspace.claim("vectors", claimed)
            assert store.resident == (not claimed)
            assert same(contents(store, 100), matrix)
            reads.clear()
            assert same(contents(store, 100), matrix)
            assert least_held <= matrix.nbytes - sum(reads) <= workspace.spare


def test_a_claim_does_not_spoil_a_tile_in_use(matrix, tmp_path):
    with workspace_with(30 * MIB, tmp_path) as workspace:
        store = open_store(plain(matrix, tmp_path), workspace)
        with store.tile(0, 3000) as tile:
            workspace.claim("vectors", 29 * MIB)
            assert same(tile, matrix)
        assert same(contents(store), matrix)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_copy_made_in_memory_moves_to_scratch_when_evicted(sparse, matrix, tmp_path):
    A = random_triplets(np.random.default_rng(0), (900, 900), 100_000) if sparse else matrix
    with workspace_with(64 * MIB, tmp_path) as workspace:
        store = open_store(triplets(A) if sparse else patches(A, 3000, 100), workspace)
        assert store.resident
        workspace.claim("vectors", workspace.spare)
        assert not store.resident
        assert same(contents(store), A)


def test_threads_share_a_store(matrix, tmp_path):
    def right(start):
        with store.tile(start, start + 70) as tile:
            return same(tile, matrix[start : start + 70])

    with workspace_with(16 * MIB, tmp_path) as workspace, ThreadPoolExecutor(4) as pool:
        store = open_store(plain(matrix, tmp_path), workspace)
        assert all(pool.map(right, list(range(0, 2930, 31)) * 2))


def test_a_read_error_names_the_file_and_the_cause(matrix, tmp_path, monkeypatch):
    def fail(*args):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    store = open_store(plain(matrix, tmp_path), workspace_with(0, tmp_path))
    monkeypatch.setattr(os, "preadv", fail)
    with pytest.raises(MachineError, match="Cannot read A: Input/output error at byte 0"):
        contents(store)


@pytest.mark.parametrize("size", [0, 25 * MIB])
def test_a_file_that_changes_is_noticed(size, matrix, tmp_path):
    store = open_store(plain(matrix, tmp_path), workspace_with(0, tmp_path))
    os.truncate(tmp_path / "values", size)
    with pytest.raises(MachineError, match="changed or cut short"):
        contents(store)


def in_mapping_process(folder, spare, code, huge=True):
    """Runs code on a mapped store. That takes a signal handler, which the process of the tests does without.

    `huge` stands in for the size of the cached pages, unless it is None.
    """
    start = f"""
        import os, pathlib, re, numpy as np
        from stores import *
        from gerk_cli.system import faults
        from gerk_cli.storage import mapping
        from gerk_cli.storage.opening import open_store
        faults.permit()
        if {huge}:
            del os.preadv, os.RWF_NOWAIT
        if {huge} is not None:
            mapping.FilePages.huge_at = lambda pages, position: {huge}
        folder, A = pathlib.Path({str(folder)!r}), np.random.default_rng(0).random((6000, 1000))
        workspace = workspace_with({spare}, folder)
        store = open_store(plain(A, folder, 2048), workspace)
    """
    command = [sys.executable, "-c", textwrap.dedent(start) + textwrap.dedent(code)]
    return subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1], timeout=60)


@pytest.mark.skipif(sys.platform != "linux", reason="files are mapped on Linux only")
class TestMapped:
    @pytest.mark.parametrize("huge", [True, False, None])
    def test_only_what_is_held_stays_resident(self, huge, tmp_path):
        code = """
            for claimed in (0, 30 << 20, 50 << 20, 10 << 20):
                workspace.claim("vectors", claimed)
                assert same(contents(store, 500), A)
                maps = open("/proc/self/smaps").read()
                resident = sum(map(int, re.findall(r"/values\\n.*?Rss: +(\\d+)", maps, re.S))) << 10
                assert min(workspace.spare, A.nbytes) - (10 << 20) <= resident <= workspace.spare, resident
        """
        result = in_mapping_process(tmp_path, 50 * MIB, code, huge)
        assert (result.returncode, result.stderr) == (0, "")

    @pytest.mark.parametrize("spare", [0, 64 * MIB])
    @pytest.mark.parametrize("during", [False, True])
    def test_truncation_is_an_error_and_no_bus_error(self, spare, during, tmp_path):
        code = f"""
            with store.tile(0, 500) as tile:
                os.truncate(folder / "values", 0)
                if {during}:
                    tile.sum()
            contents(store)
        """
        result = in_mapping_process(tmp_path, spare, code)
        assert result.returncode == 1
        assert "MachineError: A was changed or cut short" in result.stderr


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="the system takes no advice")
@pytest.mark.parametrize(
    ("window_kb", "cached", "starts", "asked"),
    [
        (8192, False, [0, 100, 200], []),
        (8192, False, [2000, 100, 1500], [100, 1500]),
        (128, False, [0, 100], [0, 100]),
        (128, True, [0, 100], []),
    ],
)
def test_the_disk_is_asked_for_what_the_kernel_would_not_read_ahead(
    window_kb, cached, starts, asked, matrix, tmp_path, monkeypatch
):
    advised = []
    monkeypatch.setattr(plain_file, "_window_kb", lambda device: window_kb)
    monkeypatch.setattr(plain_file.PlainFile, "_cached", lambda file, offset: cached)
    monkeypatch.setattr(os, "posix_fadvise", lambda fd, offset, size, advice: advised.append(size))
    store = open_store(plain(matrix, tmp_path), workspace_with(0, tmp_path))
    for start in starts:
        advised.clear()
        store.expect(start, start + 100)
        assert sum(advised) == 100 * 8000 * (start in asked)
