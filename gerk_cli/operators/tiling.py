"""Deals the tiles of a pass to threads in a fixed order, so that no sum depends on their timing."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gerk_cli.storage.store import Store, Tile
from gerk_cli.system.threads import deal
from gerk_cli.system.workspace import TILE_BYTES, Workspace

Work = Callable[[int, slice, Tile], None]
"""Called with the number of the worker, the rows of a tile, and the tile."""

_MOST_ROWS = 1 << 15
_SMALLEST_SHARE = 1 << 20
"""The bytes below which a thread of their own does not pay."""


def stored_bytes(store: Store, start: int, stop: int) -> int:
    if store.pointers is None:
        return (stop - start) * store.shape[1] * store.dtype.itemsize
    return int(store.pointers[stop] - store.pointers[start]) * (store.dtype.itemsize + 4)


def cut(store: Store, workers: int, granule: int = 1, tile_bytes: int = TILE_BYTES) -> list[int]:
    """The first row of each tile, and the end. Tiles are even in size, and start at multiples of `granule`."""
    rows = store.shape[0]
    total = stored_bytes(store, 0, rows)
    count = max(-(-total // tile_bytes), min(workers, total // _SMALLEST_SHARE), 1)
    if count > 1:
        count += -count % workers
    shares = np.arange(count) / count
    if store.pointers is None:
        starts = (shares * rows).astype(np.int64)
    else:
        starts = np.searchsorted(store.pointers, shares * store.entries)
    edges = [*sorted(set((starts // granule * granule).tolist()) - {rows}), rows]
    step = max(_MOST_ROWS * tile_bytes // TILE_BYTES // granule, 1) * granule
    return [
        row for start, stop in zip(edges, edges[1:], strict=False) for row in range(start, stop, step)
    ] + [rows]


def run_threads(
    store: Store, workspace: Workspace, edges: list[int], workers: int, work: Work, task: str
) -> None:
    """Gives tile t to worker t mod `workers`. The first failure stops all workers."""
    observer, tiles = workspace.observer, len(edges) - 1

    def run(worker: int, t: int) -> None:
        observer.check()
        if t + workers < tiles:
            store.expect(edges[t + workers], edges[t + workers + 1])
        with store.tile(edges[t], edges[t + 1]) as tile, np.errstate(all="ignore"):
            work(worker, slice(edges[t], edges[t + 1]), tile)
        observer.advance(stored_bytes(store, edges[t], edges[t + 1]))

    observer.begin(task, stored_bytes(store, 0, store.shape[0]))
    with workspace.comm.together(), blas_threads(1) if min(workers, tiles) > 1 else contextlib.nullcontext():
        deal(range(tiles), workers, run)


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def blas_threads(count: int) -> Iterator[None]:
    with _thread_pools().limit(limits=count, user_api="blas"):
        yield
