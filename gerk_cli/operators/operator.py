"""A as the solvers use it: passes over its rows, shared among probes, threads and the ranks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.operators import tile_math
from gerk_cli.operators.pairs import Pairs
from gerk_cli.operators.probe import Echo, Probe
from gerk_cli.operators.tiling import Work, cut, run_threads, stored_bytes
from gerk_cli.storage.finite import require_finite
from gerk_cli.storage.store import SparseTile, Store, Tile
from gerk_cli.system.workspace import TILE_BYTES, Workspace

LARGEST, SMALLEST = 1e60, 1e-60
"""The range of sizes of A and b within which no square of theirs, or of x, leaves that of float64."""
_NEGLIGIBLE = 1e-80
_RESIDENT_TILE_BYTES = 128 << 20
"""Between tiles the threads wait for each other's Python code, so tiles that cost no memory are large."""
_COMPILED_ENTRIES = 4_000_000
"""The size from which a dense matrix repays the loading of a kernel."""


class Survey(NamedTuple):
    row_norms: Array
    """Of this process's rows."""
    column_norms: Array


class Operator:
    """diag(weights) · A."""

    def __init__(self, store: Store, workspace: Workspace, weights: Array | None = None) -> None:
        self.store, self.workspace = store, workspace
        self.weights = None if weights is None else np.ascontiguousarray(weights, float)
        self.comm, self.observer = workspace.comm, workspace.observer
        self.m, (self.rows, self.n) = store.total_rows, store.shape
        self.sparse = store.pointers is not None
        self.dtype = np.result_type(store.dtype, np.float64)
        self.passes = 0.0
        self.surveyed: Survey | None = None
        self._compiled = self.sparse or store.entries >= _COMPILED_ENTRIES
        self._edges: dict[tuple[int, int], list[int]] = {}
        self._pairs: dict[int, list[Pairs]] = {}
        self._outgrown = {1: False}
        self.workers = max(min(workspace.threads, len(cut(store, workspace.threads)) - 1), 1)

    def reserve(self, probes: int, itemsize: int) -> None:
        """Claims the vectors that each thread adds to, and uses fewer threads if they would crowd all else out."""
        each = self.n * (8 + probes * itemsize * (2.04 if self.sparse else 2))
        self.workspace.claim("the sums of the threads", 0)
        self.workers = max(min(self.workers, int(self.workspace.spare / 2 / each) + 1), 1)
        self.workspace.claim("the sums of the threads", int((self.workers - 1) * each))

    def visit(self, work: Work, task: str = "pass", granule: int = 1, tile_bytes: int = TILE_BYTES) -> None:
        """One pass, in tiles that start at multiples of `granule`."""
        if (key := (granule, tile_bytes)) not in self._edges:
            self._edges[key] = cut(self.store, self.workers, granule, tile_bytes)
        run_threads(self.store, self.workspace, self._edges[key], self.workers, work, task)
        self.passes += 1

    def outgrows(self, granule: int) -> bool:
        """Whether a block of this many rows is too large for a tile, for any member of the ranks."""
        if granule not in self._outgrown:
            edges = [*range(0, self.rows, granule), self.rows]
            sizes = (stored_bytes(self.store, *rows) for rows in zip(edges, edges[1:], strict=False))
            self._outgrown[granule] = self.comm.largest(max(sizes, default=0)) > TILE_BYTES
        return self._outgrown[granule]

    def row_weights(self, rows: slice) -> Array | None:
        return None if self.weights is None else self.weights[rows]

    def product(self, xs: Sequence[Array]) -> list[Array]:
        return [echo.forward for echo in self.sweep([Probe(x, back=False) for x in xs])]

    def survey(self) -> Survey:
        """The norms of the rows and columns. Finding them also finds any entry that is not finite."""
        if self.surveyed is None:
            self.sweep([], survey=True)
        assert self.surveyed is not None
        return self.surveyed

    def sweep(self, probes: Sequence[Probe], survey: bool = False) -> list[Echo]:
        """Answers all probes in one pass, which can make the survey too."""
        granule = max(
            (p.scale.shape[1] for p in probes if p.scale is not None and p.scale.ndim > 1), default=1
        )
        if self.outgrows(granule):
            return self._sweep_twice(probes)
        given = [v for p in probes for v in (p.x, p.target) if v is not None]
        dtype = np.result_type(self.dtype, *given)
        probes = [replace(p, x=_prepared(p.x, dtype), target=_prepared(p.target, dtype)) for p in probes]
        forwards = [np.empty(0 if p.x is None else self.rows, dtype) for p in probes]
        backs: dict[int, Any] = {}
        by_row, by_column = np.empty(self.rows * survey), np.zeros((self.workers, self.n * survey))
        fuse = self.sparse or (self._compiled and len(probes) <= 2 and dtype.kind == "f")
        xs = np.array([p.x for p in probes if p.x is not None and not fuse])

        def work(worker: int, rows: slice, tile: Tile) -> None:
            weights = self.row_weights(rows)
            parts, outputs = [p.of_rows(rows) for p in probes], [forward[rows] for forward in forwards]
            if worker not in backs:  # Made here, they start in this thread's cache.
                backs[worker] = self._new_sums(worker, probes, dtype)
            if survey:
                tile_math.add_squares(tile, weights, self._compiled, by_row[rows], by_column[worker])
            if fuse or isinstance(tile, SparseTile):
                for part, forward, back in zip(parts, outputs, backs[worker], strict=True):
                    tile_math.fused(tile, part, weights, forward, back)
            elif probes:
                _through_blas(tile_math.widened(tile), parts, xs, weights, outputs, backs[worker])

        in_place = fuse and granule == 1 and not survey and self.store.resident and len(probes) == 1
        self.visit(work, granule=granule, tile_bytes=_RESIDENT_TILE_BYTES if in_place else TILE_BYTES)
        if survey:
            self.surveyed = self._checked_survey(by_row, self.comm.sum(by_column.sum(axis=0)))
        total = np.zeros((len(probes), self.n), dtype)
        for worker in sorted(backs):
            if not self.sparse:
                total += backs.pop(worker)
            for row, pairs in zip(total, self._pairs.get(worker, []), strict=False):
                pairs.add_to(row)
        if any(p.back for p in probes):
            total = self.comm.sum(total)
        return [
            Echo(e, back if p.back else back[:0]) for p, e, back in zip(probes, forwards, total, strict=True)
        ]

    def _new_sums(self, worker: int, probes: Sequence[Probe], dtype: np.dtype) -> Any:
        if not self.sparse:
            return np.zeros((len(probes), self.n), dtype)
        kept = self._pairs[worker] = [pairs for pairs in self._pairs.get(worker, []) if pairs.dtype == dtype]
        kept += [Pairs(self.n, dtype) for _ in probes[len(kept) :]]
        return [pairs.load(probe.x) for pairs, probe in zip(kept, probes, strict=False)]

    def _sweep_twice(self, probes: Sequence[Probe]) -> list[Echo]:
        """For blocks that outgrow a tile: all of Ax first, and Aᴴw in a pass of its own."""
        forwards = [echo.forward for echo in self.sweep([Probe(p.x, back=False) for p in probes])]
        ws = [tile_math.response(p, e) for p, e in zip(probes, forwards, strict=True)]
        echoes = self.sweep([Probe(target=w, back=p.back) for p, w in zip(probes, ws, strict=True)])
        return [Echo(e, echo.back) for e, echo in zip(forwards, echoes, strict=True)]

    def _checked_survey(self, by_row: Array, by_column: Array) -> Survey:
        column_norms = np.sqrt(by_column)
        if not SMALLEST <= column_norms.max(initial=0.0) <= LARGEST:
            self._refuse_entries(np.flatnonzero(~np.isfinite(by_row)), small=column_norms.max() < SMALLEST)
        column_norms[column_norms < _NEGLIGIBLE] = 0
        return Survey(np.sqrt(by_row), column_norms)

    def _refuse_entries(self, bad_rows: Array, small: bool) -> None:
        """Names the first entry that is not finite, or else the size of A, unless A is all zero."""
        label = self.store.label
        with self.comm.together():
            for row in bad_rows.tolist():
                with self.store.tile(row, row + 1) as tile:
                    require_finite(tile, label, self.store.first_row + row)
        if not small or self.sweep([Probe(target=np.cos(np.arange(self.rows)) + 2)])[0].back.any():
            raise InputError(
                f"The entries of {label} are too {'small' if small else 'large'} to be squared safely.\n"
                f"Change its units, so that its largest column norm lies between {SMALLEST:g} and {LARGEST:g}."
            )


def _prepared(vector: Array | None, dtype: np.dtype) -> Array | None:
    return None if vector is None else np.ascontiguousarray(vector, dtype)


def _through_blas(
    tile: Array, probes: list[Probe], xs: Array, weights: Array | None, forwards: list[Array], backs: Array
) -> None:
    """All probes of a dense tile in two matrix products."""
    if len(xs):
        asked = (forward for probe, forward in zip(probes, forwards, strict=True) if probe.x is not None)
        for forward, e in zip(asked, tile_math.products(tile, xs, weights), strict=True):
            forward[:] = e
    if wanted := [k for k, probe in enumerate(probes) if probe.back]:
        ws = np.array([tile_math.response(probes[k], forwards[k]) for k in wanted])
        backs[wanted] += tile_math.adjoint_products(tile, ws, weights)
