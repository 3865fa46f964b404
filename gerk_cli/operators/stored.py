"""The operator over a store: each pass deals the tiles of A to threads, and applies A and Aᴴ to a tile in cache."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.operators import tile_math
from gerk_cli.operators.operator import Operator, PassCounter, RowWork, Survey
from gerk_cli.operators.pairs import Pairs
from gerk_cli.operators.response import Response
from gerk_cli.operators.tiling import Work, cut, run_threads
from gerk_cli.storage.finite import require_finite
from gerk_cli.storage.store import Store, Tile
from gerk_cli.system.workspace import TALL_TILE_BYTES, TILE_BYTES, Workspace

LARGEST, SMALLEST = 1e60, 1e-60
"""The range of sizes of A and b within which no square of theirs, or of x, leaves that of float64."""
DENSE_ENTRY_FLOP, SPARSE_ENTRY_FLOP = 35, 110
"""The time that a pass spends on an entry, which is bound by memory and not by arithmetic."""
_NEGLIGIBLE = 1e-80
_RESIDENT_TILE_BYTES = 128 << 20
"""Between tiles the threads wait for each other's Python code, so tiles that cost no memory are large."""
_WIDE = 4096
_COMPILED_ENTRIES = 4_000_000
"""The size from which a dense matrix repays the loading of a kernel."""
_MOST_FUSED = {"dense": 2, "sparse": 8}
"""A larger block is faster as two matrix products than vector by vector."""


class Stored(Operator):
    """diag(weights) · A. Its first pass also finds the norms of the rows and columns, and any NaN or Inf."""

    def __init__(
        self,
        store: Store,
        workspace: Workspace,
        weights: Array | None = None,
        counter: PassCounter | None = None,
        surveys: bool = True,
    ) -> None:
        super().__init__(workspace, counter or PassCounter())
        self.store, self._surveys = store, surveys
        self.weights = None if weights is None else np.ascontiguousarray(weights, float)
        self.m, self.first_row, (self.rows, self.n) = store.total_rows, store.first_row, store.shape
        self.sparse = store.pointers is not None
        self.dtype = np.result_type(store.dtype, np.float64)
        self.precision = float(np.finfo(store.dtype).eps)
        self.workers = max(min(workspace.threads, len(cut(store, workspace.threads)) - 1), 1)
        self._compiled = self.sparse or store.entries >= _COMPILED_ENTRIES
        self._wide = not self.sparse and store.dtype == self.dtype and self.n >= _WIDE
        self._streamed_bytes = TILE_BYTES
        self._edges: dict[int, list[int]] = {}
        self._pairs: dict[int, list[Pairs]] = {}

    def reserve(self, k: int, itemsize: int) -> None:
        """Claims the vectors that each thread adds to, and uses fewer threads if they would crowd all else out."""
        each = self.n * (8 + k * itemsize * (2.04 if self.sparse else 2))
        self.workspace.claim("the sums of the threads", 0)
        self.workers = max(min(self.workers, int(self.workspace.spare / 2 / each) + 1), 1)
        self.workspace.claim("the sums of the threads", int((self.workers - 1) * each))
        self._edges.clear()
        self.workspace.claim("tall tiles", 0)
        extra = TALL_TILE_BYTES * self.workers
        tall = self._wide and not self.store.resident and extra <= self.workspace.spare / 8
        self.workspace.claim("tall tiles", extra * tall)
        self._streamed_bytes = TALL_TILE_BYTES if tall else TILE_BYTES

    def weighted(self, weights: Array) -> "Stored":
        both = weights if self.weights is None else weights * self.weights
        other = Stored(self.store, self.workspace, both, self.counter, surveys=False)
        other.workers, other._edges, other._pairs = self.workers, self._edges, self._pairs
        other._streamed_bytes = self._streamed_bytes
        return other

    @functools.cached_property
    def pass_flop(self) -> float:
        return self.comm.total(self.store.entries) * (SPARSE_ENTRY_FLOP if self.sparse else DENSE_ENTRY_FLOP)

    def row_lengths(self) -> Array:
        return super().row_lengths() if self.store.pointers is None else np.diff(self.store.pointers)

    def constant(self) -> Array:
        return super().constant() if self.weights is None else self.weights

    def apply(self, x: Array | None, response: Response | None) -> tuple[Any, Any]:
        return self._pass(x, response, self._surveys and self.surveyed is None)

    def visit_rows(self, work: RowWork, task: str, spans: Sequence[slice] | None = None) -> None:
        def give(_: int, rows: slice, tile: Tile) -> None:
            work(rows, tile_math.as_matrix(tile, self.n, self._weights(rows)))

        if spans is None:
            self.counter.add()
            # One thread reads, which keeps the order and leaves the cores to BLAS.
            run_threads(self.store, self.workspace, cut(self.store, 1), 1, give, task)
            return
        self.counter.add(self.comm.total(sum(rows.stop - rows.start for rows in spans)) / self.m)
        with self.comm.together():
            for rows in spans:
                self.observer.check()
                with self.store.tile(rows.start, rows.stop) as tile:
                    give(0, rows, tile)

    def columns(self, chosen: Array) -> Array:
        if self.sparse:
            return super().columns(chosen)
        matrix = np.empty((self.rows, len(chosen)), self.dtype)

        def copy(_: int, rows: slice, tile: Any) -> None:
            matrix[rows] = tile_math.as_matrix(tile.take(chosen, axis=1), len(chosen), self._weights(rows))

        self._visit(copy)
        return matrix

    def _survey(self) -> Survey:
        self._pass(None, None, survey=True)
        assert self.surveyed is not None
        return self.surveyed

    def _weights(self, rows: slice) -> Array | None:
        return None if self.weights is None else self.weights[rows]

    def _visit(self, work: Work, tile_bytes: int = TILE_BYTES) -> None:
        if tile_bytes not in self._edges:
            self._edges[tile_bytes] = cut(self.store, self.workers, tile_bytes=tile_bytes)
        self.counter.add()
        run_threads(self.store, self.workspace, self._edges[tile_bytes], self.workers, work, "pass")

    def _pass(self, x: Array | None, response: Response | None, survey: bool) -> tuple[Any, Any]:
        blocks = [block for block in (x, response and response.target) if block is not None]
        k, dtype = len(blocks[0]) if blocks else 0, np.result_type(self.dtype, *blocks)
        x, response = (
            _prepared(x, dtype),
            response
            and response._replace(
                target=_prepared(response.target, dtype), scale=_prepared(response.scale, float)
            ),
        )
        forward = None if x is None else np.empty((k, self.rows), dtype)
        by_row, by_column = np.empty(self.rows * survey), np.zeros((self.workers, self.n * survey))
        fused = k <= _MOST_FUSED["sparse" if self.sparse else "dense"]
        fused = fused and (self.sparse or (self._compiled and dtype.kind == "f"))
        paired, sums = fused and self.sparse, dict[int, Any]()
        multiply = tile_math.fused if fused else tile_math.through_products

        def work(worker: int, rows: slice, tile: Tile) -> None:
            if worker not in sums:  # Made here, they start in this thread's cache.
                sums[worker] = self._loaded(worker, x, k, dtype) if paired else np.zeros((k, self.n), dtype)
            if survey:
                tile_math.add_squares(
                    tile, self._weights(rows), self._compiled, by_row[rows], by_column[worker]
                )
            if k:
                part = None if forward is None else forward[:, rows]
                multiply(
                    tile, self._weights(rows), x, response and response.of_rows(rows), part, sums[worker]
                )

        self._visit(work, TILE_BYTES if survey else self._tile_bytes(k, fused))
        if survey:
            self.surveyed = self._checked(by_row, self.comm.sum(by_column.sum(axis=0)))
        return forward, response and self.comm.sum(self._added(sums, paired, np.zeros((k, self.n), dtype)))

    def _tile_bytes(self, k: int, fused: bool) -> int:
        """Matrix products need many rows at once, which a small tile of a wide A lacks."""
        by_products = self._wide and not fused
        if self.store.resident and (by_products or (fused and k == 1)):
            return _RESIDENT_TILE_BYTES
        return self._streamed_bytes if by_products else TILE_BYTES

    def _loaded(self, worker: int, x: Array | None, k: int, dtype: np.dtype[Any]) -> list[Array]:
        kept = self._pairs[worker] = [pairs for pairs in self._pairs.get(worker, []) if pairs.dtype == dtype]
        kept += [Pairs(self.n, dtype) for _ in range(len(kept), k)]
        return [kept[rhs].load(None if x is None else x[rhs]) for rhs in range(k)]

    def _added(self, sums: dict[int, Any], paired: bool, total: Array) -> Array:
        for worker in sorted(sums):
            if paired:
                for row, pairs in zip(total, self._pairs[worker], strict=False):
                    pairs.add_to(row)
            else:
                total += sums.pop(worker)
        return total

    def _checked(self, by_row: Array, by_column: Array) -> Survey:
        column_norms = np.sqrt(by_column)
        if not SMALLEST <= column_norms.max(initial=0.0) <= LARGEST:
            self._refuse_entries(np.flatnonzero(~np.isfinite(by_row)), small=column_norms.max() < SMALLEST)
        column_norms[column_norms < _NEGLIGIBLE] = 0
        return Survey(np.sqrt(by_row), column_norms)

    def _refuse_entries(self, bad_rows: Array, small: bool) -> None:
        """Names the first entry that is not finite, or else the size of A, unless A is all zero."""
        label, unaligned = self.store.label, np.cos(np.arange(self.rows))[None] + 2
        with self.comm.together():
            for row in bad_rows.tolist():
                with self.store.tile(row, row + 1) as tile:
                    require_finite(tile, label, self.store.first_row + row)
        if not small or self._pass(None, Response(unaligned), survey=False)[1].any():
            raise InputError(
                f"The entries of {label} are too {'small' if small else 'large'} to be squared safely.\n"
                f"Change its units, so that its largest column norm lies between {SMALLEST:g} and {LARGEST:g}."
            )


def _prepared(block: Array | None, dtype: Any) -> Array | None:
    return None if block is None else np.ascontiguousarray(block, dtype)
