import numpy as np
import pytest
import scipy.sparse
from stores import THOROUGH, contents, patches, plain, random_triplets, same, triplets, workspace_with
from thread_ranks import on_ranks

from gerk_cli.errors import InputError
from gerk_cli.storage import repack_dense, repack_sparse, sorting
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.opening import open_store, read_dense, transposed
from gerk_cli.storage.sorting import sorted_and_summed
from gerk_cli.system.observer import Observer

SEEDS = range(1500 if THOROUGH else 40)
TYPES = ["f8", "f4", "c16", "c8", "i8", "u1", "f2"]
MIB = 1 << 20


@pytest.mark.parametrize("seed", SEEDS)
def test_patches_in_any_order_become_rows(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(repack_dense, "_SMALLEST_BAND", int(rng.integers(1, 5000)))
    m, n = rng.integers(1, 60, 2).tolist()
    A = rng.integers(0, 100, (m, n)).astype(rng.choice(TYPES))
    height, width = (int(rng.choice([1, size, rng.integers(1, size + 1)])) for size in (m, n))
    source = patches(A, height, width, rng.choice(["C", "F"]), rng if seed % 2 else None)
    flip = seed % 3 == 0
    with workspace_with(0 if seed % 4 else 64 * MIB, tmp_path) as workspace:
        store = open_store(source, workspace, flip)
        assert store.resident == (seed % 4 == 0)
        assert same(contents(store), A.T if flip else A)
        assert same(contents(transposed(store, workspace)), A if flip else A.T)
    assert (source.readings, source.notes) == (1, ("It was read.",))


@pytest.mark.parametrize("seed", SEEDS)
def test_triplets_in_any_order_are_sorted_and_summed(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(repack_sparse, "_USUAL_BATCH", int(rng.choice([30, 200, 10**6])))
    monkeypatch.setattr(sorting, "_COMPILED_ENTRIES", 1 if seed % 5 < 2 else 10**6)
    shape = tuple(int(size) for size in rng.choice([1, 7, 60], 2))
    A = random_triplets(rng, shape, int(rng.choice([0, 1, 90, 700])), rng.choice(TYPES[:5]))
    source, flip = triplets(A, int(rng.integers(1, 300))), seed % 3 == 0
    keep = str(tmp_path / "keep") if seed % 2 else None
    source.files = (__file__,)
    with workspace_with(MIB, tmp_path, keep=keep) as workspace:
        store = open_store(source, workspace, flip)
        assert same(contents(store), A.T if flip else A)
        assert same(contents(transposed(store, workspace)), A if flip else A.T)
    assert source.readings == 1


@pytest.mark.parametrize("span", [2, 1 << 10, (1 << 20) + 1, 1 << 62])
@pytest.mark.parametrize("entries", [5000, 300_000])
def test_both_sorts_take_keys_of_any_width(span, entries):
    rng = np.random.default_rng(0)
    keys, values = 77 + rng.choice(rng.integers(0, span, 3000), entries), rng.integers(1, 9, entries) * 1.0
    distinct, inverse = np.unique(keys, return_inverse=True)
    expected = np.bincount(inverse, values)
    found, sums = sorted_and_summed(keys, values, 7, Observer())
    assert same(found, distinct) and same(sums, expected)


def test_columns_beyond_32_bits(tmp_path):
    A = random_triplets(np.random.default_rng(0), (5, 1 << 40), 100)
    assert same(contents(open_store(triplets(A), workspace_with(MIB, tmp_path))), A)


@pytest.mark.parametrize(
    ("stored", "used"),
    [("f4", "f4"), (">f4", "f4"), (">f8", "f8"), ("c8", "c8"), (">c16", "c16"), ("i4", "f8"), ("f2", "f4")],
)
@pytest.mark.parametrize("offset", [0, 3])
def test_plain_rows_are_read_where_they_lie(stored, used, offset, tmp_path):
    A = np.random.default_rng(0).integers(-99, 99, (400, 300)).astype(stored)
    source = plain(A, tmp_path, offset)
    with workspace_with(0, tmp_path / "no scratch is needed") as workspace:
        store = open_store(source, workspace)
        assert (store.dtype, source.readings) == (np.dtype(used), 0)
        assert same(contents(store), A)


def csr(indices, pointers, width=4, index_type="i4"):
    A = scipy.sparse.csr_array((len(pointers) - 1, width))
    A.indices, A.indptr, A.data = (
        np.array(indices, index_type),
        np.array(pointers),
        np.arange(len(indices)) + 1.0,
    )
    return A


@pytest.mark.parametrize("index_type", ["i4", "i8", "u2", ">i4", "u8"])
def test_unsorted_indices_need_no_copy(index_type, tmp_path):
    source = plain(csr([3, 0, 0, 2, 1], [0, 2, 2, 5], index_type=index_type), tmp_path)
    found = contents(open_store(source, workspace_with(MIB, tmp_path)))
    assert (found.toarray().tolist(), source.readings) == ([[2, 0, 0, 1], [0] * 4, [3, 5, 4, 0]], 0)


@pytest.mark.parametrize(("indices", "row"), [([1, 1, 2], [0, 3, 3, 0]), ([1, 2, 1], [0, 4, 2, 0])])
def test_repeated_indices_add_up(indices, row, tmp_path):
    store = open_store(plain(csr(indices, [0, 3]), tmp_path), workspace_with(MIB, tmp_path))
    assert contents(store).toarray().tolist() == [row]


@pytest.mark.parametrize(("index", "index_type"), [(4, "i4"), (-1, "i4"), (1 << 32, "i8"), (1 << 63, "u8")])
def test_an_index_out_of_range_is_placed(index, index_type, tmp_path):
    source = plain(csr([0, 1, index], [0, 1, 1, 3], index_type=index_type), tmp_path)
    with pytest.raises(InputError, match="row 3 .* out of the range 0 to 3"):
        open_store(source, workspace_with(MIB, tmp_path))


@pytest.mark.parametrize("pointers", [[1, 2, 3], [0, 3, 2], [0, 2, 4]])
def test_pointers_are_checked(pointers, tmp_path):
    source = plain(csr([0, 1, 2], [0, 2, 3]), tmp_path)
    source.layout().pointers[:] = pointers
    with pytest.raises(InputError, match="pointers do not rise"):
        open_store(source, workspace_with(MIB, tmp_path))


@pytest.mark.parametrize("size", [2, 3, 7])
@pytest.mark.parametrize("kind", ["plain dense", "patches", "plain sparse", "triplets"])
@pytest.mark.parametrize("rows", [2, 300])
def test_shares_cover_the_rows_and_balance_the_entries(size, kind, rows, tmp_path):
    rng = np.random.default_rng(size)
    A = rng.random((rows, 200)) * (rng.random((rows, 200)) < np.linspace(0.05, 1, rows)[:, None] ** 2)
    A = A if kind in ("plain dense", "patches") else scipy.sparse.csr_array(A)
    source = (
        plain(A, tmp_path) if "plain" in kind else patches(A, 50, 9) if kind == "patches" else triplets(A)
    )
    stores = on_ranks(size, lambda comm: open_store(source, workspace_with(MIB, tmp_path, comm=comm)))
    assert [store.first_row for store in stores] + [rows] == [0, *np.cumsum([s.shape[0] for s in stores])]
    for store in stores:
        assert store.total_rows == rows
        assert same(contents(store), A[store.first_row : store.first_row + store.shape[0]])
        assert abs(store.entries - A.size / size) <= 200 + rows


@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.csc_array]
)
@pytest.mark.parametrize("flip", [False, True])
def test_arrays_are_left_as_they_are(form, flip, tmp_path):
    A = np.arange(12.0).reshape(3, 4)
    given = form(A.copy())
    with workspace_with(MIB, tmp_path) as workspace:
        found = contents(open_store(array_source(given, "A"), workspace, flip))
    assert same(scipy.sparse.csr_array(found), scipy.sparse.csr_array(A.T if flip else A))
    assert same(scipy.sparse.csr_array(given), scipy.sparse.csr_array(A))


def test_small_integers_do_not_wrap_as_they_add_up(tmp_path):
    A = scipy.sparse.coo_array((np.array([100, 100], np.int8), ([1, 1], [0, 0])), shape=(2, 1))
    workspace = workspace_with(MIB, tmp_path)
    assert read_dense(triplets(A), workspace).tolist() == [[0], [200]]
    assert contents(open_store(triplets(A), workspace)).toarray().tolist() == [[0], [200]]


@pytest.mark.parametrize("read", [open_store, read_dense])
def test_a_shape_beyond_the_cap_is_refused_before_reading(read, tmp_path):
    source = triplets(scipy.sparse.coo_array((10**12, 3)))
    with pytest.raises(InputError, match=r"Give --memory \d+M"):
        read(source, workspace_with(MIB, tmp_path))
    assert source.readings == 0
