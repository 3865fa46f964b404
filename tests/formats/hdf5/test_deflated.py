import h5py
import numpy as np
import pytest
from formats.reading import THOROUGH, content, opened, random_matrix, refusal

from gerk_cli.formats.hdf5 import deflated

ORDERS = [("deflate",), ("shuffle", "deflate", "fletcher32"), ("fletcher32", "shuffle", "deflate")]


def written(path, values, chunks, filters=("deflate",)):
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_chunk(chunks)
    for name in filters:
        getattr(plan, f"set_{name}")()
    with h5py.File(path, "w") as file:
        kind, space = h5py.h5t.py_create(values.dtype), h5py.h5s.create_simple(values.shape)
        h5py.Dataset(h5py.h5d.create(file.id, b"A", kind, space, plan))[...] = values
        assert deflated.is_deflated(file["A"])
    return path


@pytest.mark.parametrize("filters", ORDERS)
@pytest.mark.parametrize("seed", range(100 if THOROUGH else 6))
def test_any_chunks_on_any_threads(tmp_path, monkeypatch, filters, seed):
    rng = np.random.default_rng(seed)
    values = random_matrix(rng, ["f8", ">f4", "i2", "u1", "c16"][seed % 5], tuple(rng.integers(2, 30, 2)))
    chunks = tuple(int(rng.integers(1, length)) for length in values.shape)
    if seed % 2:
        monkeypatch.setattr(deflated, "deflate", None)
    with opened(written(tmp_path / "f.h5", values, chunks, filters), threads=1 + seed % 4) as source:
        np.testing.assert_array_equal(content(source), values)


def test_patches_span_whole_rows_if_memory_allows(tmp_path):
    with opened(written(tmp_path / "f.h5", np.ones((40, 30)), (8, 4)), threads=2) as source:
        assert {patch.values.shape for patch in source.pieces(100)} == {(8, 30)}


def test_a_changed_byte_is_found_on_another_thread(tmp_path):
    path = written(tmp_path / "f.h5", np.random.default_rng(0).standard_normal((40, 30)), (8, 4))
    with h5py.File(path, "r+") as file:
        packed = bytearray(file["A"].id.read_direct_chunk((16, 8))[1])
        packed[100] ^= 1
        file["A"].id.write_direct_chunk((16, 8), bytes(packed))
    assert "its chunk at (16, 8)" in refusal(path, threads=3)
