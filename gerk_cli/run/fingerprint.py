"""Checksums that do not depend on how the rows are split over ranks, and the identity of a problem."""

import dataclasses
import os
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.tiling import cut
from gerk_cli.run.problem import Problem
from gerk_cli.run.sides import Block
from gerk_cli.solvers.contract import Settings
from gerk_cli.storage.store import SparseTile, Store
from gerk_cli.system.communicator import Communicator

_CHUNK = 1 << 14
_SAMPLED_ENTRIES = 1 << 22
_MOST_SPOTS, _FEWEST_SPOTS = 256, 4
_MAY_CHANGE = (
    "stop",
    "tol",
    "max_iter",
    "max_passes",
    "timed",
    "std_errors",
    "tests_rank",
    "path",
    "constant",
)


def checksum(values: Array, first: int = 0, places: Array | None = None) -> int:
    """A sum of one hash for each entry and its place, which is counted from `first` unless `places` has it."""
    flat, total = values.reshape(-1), 0
    word = np.dtype(f"u{min(flat.itemsize, 8)}")
    for start in range(0, len(flat), _CHUNK):
        part = np.ascontiguousarray(flat[start : start + _CHUNK])
        at = np.arange(len(part)) + (first + start) if places is None else places[start : start + _CHUNK]
        hashes = _mixed(at.astype(np.uint64) + 1)
        for words in part.view(word).reshape(len(part), -1).T:
            hashes = _mixed(hashes ^ words)
        total += int(hashes.sum())
    return total % 2**64


def _mixed(words: Array) -> Array:
    """The finaliser of SplitMix64. It is one-to-one, so that a change in a single word always shows."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> shift
        words *= np.uint64(factor)
    return words ^ (words >> 31)


def over_ranks(comm: Communicator, part: int) -> int:
    return int(sum(comm.gather(part))) % 2**64


def of_options(settings: Settings) -> dict[str, Any]:
    """The options that define the problem and the path to its solution, under their own names."""
    options = {entry.name: getattr(settings, entry.name) for entry in dataclasses.fields(settings)}
    f = settings.f
    options |= {"f": f.name, "lam": f.lam, "f_eps": f.eps, "f_tau": f.tau, "groups": f.groups}
    options |= {"lower": f.lower, "upper": f.upper, "shape": f.shape and "x".join(map(str, f.shape))}
    options |= {"sum": f.total, "missing": None if settings.missing is None else str(settings.missing)}
    if hasattr(basis := settings.basis, "indptr"):
        options["basis"] = np.concatenate([basis.data.view(float), basis.indices, basis.indptr])
    options["alpha"] = "auto" if options.pop("alpha_auto") else settings.alpha
    options["noise"] = "auto" if options.pop("noise_auto") else settings.noise
    return {
        name: f"(checksum {checksum(value):x})" if isinstance(value, np.ndarray) else value
        for name, value in options.items()
        if name not in _MAY_CHANGE
    }


def of_data(problem: Problem) -> dict[str, Any]:
    """All of b and the weights, and all of a small A or a sample of a large one."""
    A, shared = problem.operator, problem.sides.shared_weights
    store, world = A.store, A.workspace.comm
    entries = int(sum(A.comm.gather(store.entries)))

    def of_block(block: Block) -> tuple[int, int]:
        rows = np.arange(A.first_row, A.first_row + A.rows)
        places = np.add.outer(np.array(block.columns) * A.m, rows).reshape(-1)
        weights = 0 if block.weights is None else checksum(block.weights, places=places)
        return checksum(block.as_given(), places=places), weights

    sums = [both for _, both in problem.sweep(of_block, "reading")]
    b, weights = (over_ranks(world, sum(parts)) for parts in zip(*sums, strict=True))
    return {
        "A": [store.total_rows, store.shape[1], entries, over_ranks(A.comm, _sample(problem, entries))],
        "b": [problem.k, b],
        "--weights": (weights or None)
        if shared is None
        else over_ranks(A.comm, checksum(shared, A.first_row)),
    }


def of_files(problem: Problem) -> dict[str, tuple[int, int]]:
    """The inode and time of each file of an A that is only sampled."""
    if problem.operator.comm.total(problem.operator.store.entries) <= _SAMPLED_ENTRIES:
        return {}
    found = {os.path.realpath(file): os.stat(file) for file in problem.files if os.path.exists(file)}
    return {file: (status.st_ino, status.st_mtime_ns) for file, status in found.items()}


def _sample(problem: Problem, entries: int) -> int:
    store, total = problem.operator.store, 0
    edges = np.array(cut(store, 1))
    for run in _sampled_rows(store.total_rows, entries):
        start, stop = max(run.start - store.first_row, 0), min(run.stop - store.first_row, store.shape[0])
        cuts = [start, *edges[(edges > start) & (edges < stop)].tolist(), stop] if start < stop else []
        for first, last in zip(cuts, cuts[1:], strict=False):
            problem.operator.observer.check()
            total += _of_rows(store, first, last)
    return total


def _sampled_rows(m: int, entries: int) -> list[range]:
    if entries <= _SAMPLED_ENTRIES:
        return [range(m)]
    rows = m * _SAMPLED_ENTRIES // entries
    spots = min(max(rows, _FEWEST_SPOTS), _MOST_SPOTS, m)
    length = max(rows // spots, 1)
    starts = [(m - length) * spot // max(spots - 1, 1) for spot in range(spots)]
    return [range(start, start + length) for start in starts]


def _of_rows(store: Store, start: int, stop: int) -> int:
    n, first, wide = store.shape[1], store.first_row + start, np.result_type(store.dtype, float)
    with store.tile(start, stop) as tile:
        if not isinstance(tile, SparseTile):
            return checksum(tile.astype(wide, copy=False), first * n)
        rows = np.repeat(np.arange(first, first + stop - start), np.diff(tile.pointers))
        return checksum(tile.values.astype(wide, copy=False), places=rows * n + tile.indices)
