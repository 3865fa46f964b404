import numpy as np
import pytest

from gerk_cli.compiled import cache, loader
from gerk_cli.operators.pass_kernels import dense_squares


def squares(kernel):
    by_row, by_column = np.zeros(2), np.zeros(2)
    kernel(np.array([[1.0, 2.0], [3.0, 4.0]]), 2, 2, np.ones(2), by_row, by_column)
    return [*by_row, *by_column]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GERK_CACHE_DIR", str(tmp_path))
    return tmp_path


def test_a_compiled_kernel_is_reused_and_a_damaged_one_ignored(folder, monkeypatch):
    assert squares(loader.reordering_kernel(dense_squares.function)) == [5, 25, 10, 20]
    monkeypatch.setattr(loader.Kernel, "_compile_in_child", None)
    assert squares(loader.reordering_kernel(dense_squares.function)) == [5, 25, 10, 20]
    (stored,) = folder.iterdir()
    stored.write_bytes(stored.read_bytes()[:-1])
    assert cache.load(stored.name) is None


def test_code_is_not_loaded_from_a_folder_that_others_can_write(folder):
    cache.save("kernel", b"code")
    assert cache.load("kernel") == b"code"
    folder.chmod(0o777)
    assert cache.load("kernel") is None


def test_a_compilation_can_be_abandoned(folder, monkeypatch):
    def stop():
        raise KeyboardInterrupt

    monkeypatch.setattr(loader, "while_compiling", stop)
    with pytest.raises(KeyboardInterrupt):
        squares(loader.reordering_kernel(dense_squares.function))
    assert not list(folder.iterdir())


def test_strided_arrays_are_refused():
    with pytest.raises(TypeError, match="contiguous"):
        dense_squares(np.ones((4, 4))[:, ::2], 4, 2, np.ones(4), np.zeros(4), np.zeros(2))
