import os
import subprocess

import numpy as np
import pytest

from gerk_cli.compiled import cache, child, loader
from gerk_cli.operators.pass_kernels import dense_squares
from gerk_cli.run.resources import workspace_for
from gerk_cli.storage.row_store import Rows, RowStore
from gerk_cli.storage.source import Extent
from gerk_cli.system.observer import Observer

TYPES = ["*float64", "int64", "int64", "*float64", "*float64", "*float64"]
ELF = b"\x7fELF"


def assert_a_new_kernel_works(dtype=float):
    by_row, by_column = np.zeros(2), np.zeros(2)
    kernel = loader.reordering_kernel(dense_squares.function)
    kernel(np.array([[1, 2], [3, 4]], dtype), 2, 2, np.ones(2), by_row, by_column)
    assert [*by_row, *by_column] == [5, 25, 10, 20]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GERK_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return tmp_path / "chosen"


def test_the_users_settings_do_not_reach_the_compiler(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(f"print('Welcome'); open({str(tmp_path / 'ran')!r}, 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    for variable in ("NUMBA_DISABLE_JIT", "NUMBA_DUMP_LLVM", "NUMBA_BOUNDSCHECK", "PYTHONINSPECT"):
        monkeypatch.setenv(variable, "1")
    monkeypatch.setattr(loader, "_compile_here", None)
    child.dismiss()
    assert_a_new_kernel_works()
    assert not (tmp_path / "ran").exists()
    monkeypatch.setattr(child, "object_code", None)
    assert_a_new_kernel_works()


def test_one_child_compiles_many_kernels_each_as_if_it_were_the_first(monkeypatch):
    request = child.Request(
        dense_squares.function.__module__, "dense_squares", TYPES, dense_squares.entry(TYPES)
    )
    first = child.object_code(request, lambda: None)
    monkeypatch.setattr(subprocess, "Popen", None)
    assert_a_new_kernel_works(np.float32)
    assert first and child.object_code(request, lambda: None) == first


def test_a_poisoned_entry_is_replaced():
    entry = dense_squares.entry(TYPES)
    cache.save(entry, b"Welcome\n" + ELF)
    assert_a_new_kernel_works()
    assert cache.load(entry)


def test_an_entry_that_is_cut_or_renamed_or_open_to_others_is_not_loaded(folder):
    for name in ("sound", "cut", "moved", "open"):
        cache.save(name, ELF + b"code")
    os.truncate(folder / "cut", 38)
    (folder / "moved").rename(folder / "renamed")
    (folder / "open").chmod(0o660)
    assert [name for name in ("sound", "cut", "renamed", "open") if cache.load(name)] == ["sound"]


@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_a_folder_that_others_can_write_gives_way_to_the_default(folder, tmp_path, mode):
    cache.save("kernel", ELF)
    folder.chmod(mode)
    assert cache.load("kernel") is None
    cache.save("kernel", ELF)
    assert (tmp_path / "home/gerk/kernel").exists()


def test_a_process_that_can_start_no_other_compiles_by_itself_and_keeps_nothing(folder, monkeypatch):
    monkeypatch.setattr(child, "object_code", lambda *arguments: None)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert_a_new_kernel_works()
    assert not list(folder.iterdir()) and os.environ["NUMBA_DISABLE_JIT"] == "1"


def test_cached_rows_make_way_for_the_compiler_during_a_pass(tmp_path, monkeypatch):
    A = np.random.default_rng(0).random((3000, 1000))
    A.tofile(tmp_path / "A")
    rows = Rows(range(3000), None, (Extent(str(tmp_path / "A"), 0, A.dtype, A.size),))
    seen, ask = [], child._Child.ask

    def watched(self, request, stays, check):
        seen.append((stays, sum(store._arrays[0]._loaded) << 20))
        return ask(self, request, stays, check)

    monkeypatch.setattr(child._Child, "ask", watched)
    with workspace_for(256 << 20, 1, None, Observer()) as workspace:
        store = RowStore(rows, "A", A.shape, A.dtype, workspace)
        in_memory = RowStore(Rows(range(9), None, (A[:9].ravel(),)), "B", (9, 1000), A.dtype, workspace)
        with store.tile(0, 3000):
            pass
        with store.tile(0, 100) as tile:
            assert_a_new_kernel_works()
            assert np.array_equal(tile, A[:100])
        ((stays, cached),) = seen
        assert not stays and cached < A.nbytes / 4 and store.resident and in_memory.resident
        with store.tile(0, 3000) as tile:
            assert np.array_equal(tile, A)


def test_a_compilation_can_be_abandoned(folder, monkeypatch):
    def stop():
        raise KeyboardInterrupt

    monkeypatch.setattr(loader, "while_compiling", stop)
    with pytest.raises(KeyboardInterrupt):
        assert_a_new_kernel_works()
    assert not list(folder.iterdir())


def test_strided_arrays_are_refused():
    with pytest.raises(TypeError, match="contiguous"):
        dense_squares(np.ones((4, 4))[:, ::2], 4, 2, np.ones(4), np.zeros(4), np.zeros(2))
