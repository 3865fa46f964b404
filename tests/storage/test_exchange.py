import contextlib

import numpy as np
import pytest
from stores import contents, patches, random_triplets, same, triplets, workspace_with
from thread_ranks import on_ranks

from gerk_cli.storage.exchange import delivered
from gerk_cli.storage.opening import open_store
from gerk_cli.storage.shares import even_share
from gerk_cli.storage.source import Patch


@pytest.mark.parametrize("size", [2, 5])
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("divisible", [False, True])
def test_each_piece_is_read_by_one_rank(size, sparse, divisible, tmp_path):
    A = random_triplets(np.random.default_rng(size), (41, 30), 900, complex)
    A, files = A.tocsr() if sparse else A.toarray(), (str(tmp_path),)

    def work(comm):
        source = triplets(A, 50, files=files) if sparse else patches(A, 17, 4, "F", files=files)
        if divisible:
            source._pieces = source._pieces[comm.rank :: size]
            source.division = contextlib.nullcontext
        with workspace_with(1 << 20, tmp_path, comm=comm) as workspace:
            store = open_store(source, workspace)
            assert same(contents(store), A[store.first_row : store.first_row + store.shape[0]])
            return source.readings, store.shape[0], source.notes

    readings, heights, notes = zip(*on_ranks(size, work), strict=True)
    assert list(readings) == [1] + [divisible] * (size - 1)
    assert sum(heights) == 41 and set(notes) == {("It was read.",)}


def test_a_rank_to_which_all_send_gets_a_little_at_a_time():
    def work(comm):
        batches, exchange = [], comm.exchange
        comm.exchange = lambda parcels: batches.append(exchange(parcels)) or batches[-1]
        own = [Patch(0, comm.rank, np.ones((10, 1)))]
        got = list(delivered(own, even_share(60, comm), 160, comm))
        return sorted(patch.column for patch in got), max(map(len, batches))

    assert on_ranks(6, work) == [([0, 1, 2, 3, 4, 5], 2)] + [([], 0)] * 5


def test_ranks_of_which_only_some_kept_a_copy_repack_together(tmp_path):
    A = np.arange(40.0).reshape(10, 4)
    (tmp_path / "input").touch()

    def work(comm):
        source = patches(A, 10, 1, files=(str(tmp_path / "input"),))
        with workspace_with(1 << 20, tmp_path, comm=comm, keep=str(tmp_path / "keep")) as workspace:
            return contents(open_store(source, workspace))

    on_ranks(2, work)
    (tmp_path / "keep/rows-1-of-2.json").unlink()
    assert same(np.vstack(on_ranks(2, work)), A)
