"""The symbolic analysis: an order of the columns, and the size of the Cholesky factor in that order."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.preconditioners.sparse import minimum_degree as amd

_INSTALMENT = 1 << 23
"""The list entries that are visited between two looks at the fill and at signals."""


class Ordering(NamedTuple):
    places: Array | None
    """The place of each column. None if the analysis was given up: the counts are then those so far."""
    entries: float
    """Of the factor, at most."""
    flop: float
    longest: int
    """The entries in its longest column."""
    dense: int
    """The dense columns, which come last."""


def dense_length(n: int) -> float:
    """The length from which a line of a matrix of order n counts as dense, as in AMD and COLAMD."""
    return max(16, 10 * n**0.5)


def ordering(
    pattern: Any, check: Callable[[], None], most_entries: float, most_work: float = math.inf
) -> Ordering:
    """For a symmetric CSR pattern. It gives up as soon as the factor or its own work exceeds the limit."""
    n, lengths = pattern.shape[0], np.diff(pattern.indptr)
    dense = lengths > dense_length(n)
    node = np.zeros((n, amd.FIELDS), np.int64)
    node[:, amd.START], node[:, amd.LENGTH] = pattern.indptr[:-1], lengths
    node[:, amd.DEGREE] = lengths - pattern.diagonal().astype(bool)
    node[:, amd.SIZE], node[:, amd.MARK] = ~dense, 1
    room = pattern.nnz * 3 // 2 + 2 * n
    lists = np.empty(2 * room, np.int32)
    np.multiply(pattern.indices, amd.FIELDS, out=lists[: pattern.nnz], casting="unsafe")
    state = np.zeros(amd.COUNTERS, np.int64)
    state[[amd.FREE, amd.LEFT, amd.STAMP]] = pattern.nnz, n - dense.sum(), 2
    heads, steps = np.full((2, n + 1), amd.NONE, np.int32), np.empty((n, 3), np.int32)
    while True:
        check()
        until = min(state[amd.WORK] + max(_INSTALMENT, 4 * n), most_work)
        amd.eliminate(n, node, lists, room, *heads, state, steps, int(until))
        done = steps[: state[amd.STEPS]]
        counts = _counted(done, int(dense.sum()), unfinished=bool(state[amd.LEFT]))
        if not state[amd.LEFT]:
            return counts._replace(places=_places(node, done))
        if counts.entries > most_entries or state[amd.WORK] >= most_work:
            return counts


def _counted(steps: Array, dense: int, unfinished: bool) -> Ordering:
    """Each step is a supernode: a triangle on top of a rectangle. Dense columns count as full rows of the factor."""
    # The largest clique that is left will fill in completely.
    rest = dense + unfinished * int(steps[:, 2].max(initial=0))
    width, below = np.r_[steps[:, 1], float(rest)], np.r_[steps[:, 2] + float(dense), 0]
    entries = width * (below + (width + 1) / 2)
    flop = width * (below * (below + width) + width**2 / 3)
    return Ordering(None, float(entries.sum()), float(flop.sum()), int((width + below).max()), dense)


def _places(node: Array, steps: Array) -> Array:
    n, pivots = len(node), np.ascontiguousarray(steps[:, 0])
    parents = np.where(node[:, amd.MARK] == 0, node[:, amd.START] // amd.FIELDS, n)
    starts, below = np.zeros((2, n + 1), np.int64)
    starts[pivots] = steps[:, 1]
    amd.postorder(len(pivots), pivots, parents, starts, below)
    starts[n] = n
    # A variable goes with the pivot that took it in, maybe by way of other variables. Dense ones go with node n.
    owners = np.r_[parents, n]
    owners[pivots] = pivots
    while not np.array_equal(further := owners[owners], owners):
        owners = further
    places = np.empty(n, np.int32)
    places[np.argsort(starts[owners[:n]], kind="stable")] = np.arange(n)
    return places
