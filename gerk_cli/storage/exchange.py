"""Has the ranks read a source once between them, and sends each entry to the rank that owns its row.

Every function here is collective.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.source import Patch, Source, Triplets
from gerk_cli.system.communicator import Communicator

Piece = Patch | Triplets
T = TypeVar("T")

_COPIES = 4
"""A piece lives as read, as cut by owners, as a message, and as received."""


class Exchanged(Source):
    """A source whose `pieces(max_bytes, rows)` all ranks call together, with rows that follow one another."""

    def __init__(self, source: Source, comm: Communicator) -> None:
        self._source, self._comm = source, comm
        self.label, self.shape, self.dtype = source.label, source.shape, source.dtype
        self.nonzeros = source.nonzeros

    def row_pointers(self) -> Array | None:
        return self._source.row_pointers()

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Piece]:
        source, comm, size = self._source, self._comm, max_bytes // _COPIES
        division = source.division(comm) if hasattr(source, "division") else None
        with division or contextlib.nullcontext():
            own = source.pieces(size) if division or not comm.rank else ()
            yield from delivered(own, range(self.shape[0]) if rows is None else rows, size, comm)
        source.notes = tuple(dict.fromkeys(itertools.chain(*comm.gather(source.notes))))


def delivered(pieces: Iterable[Piece], rows: range, max_bytes: int, comm: Communicator) -> Iterator[Piece]:
    """What all ranks' pieces hold of this rank's rows. It receives about `max_bytes` at a time."""
    edges, remaining = [0, *comm.gather(rows.stop)], iter(pieces)
    while True:
        piece = next(remaining, None)
        parts = {} if piece is None else _by_owner(piece, edges)
        kept = parts.pop(comm.rank, None)
        offers = comm.gather(None if piece is None else {to: _nbytes(part) for to, part in parts.items()})
        if all(offer is None for offer in offers):
            return
        if kept:
            yield kept
        for senders in _waves(offers, max_bytes):
            yield from comm.exchange(parts if comm.rank in senders else {})


def relayed(items: Iterable[T], comm: Communicator) -> Iterator[T]:
    """The first rank's items, on all ranks. The others' are never asked for."""
    remaining = iter(() if comm.rank else items)
    while (item := comm.gather(next(remaining, None))[0]) is not None:
        yield item


def _by_owner(piece: Piece, edges: Sequence[int]) -> dict[int, Any]:
    parts: dict[int, Piece]
    if isinstance(piece, Patch):
        parts = {
            to: Patch(
                max(start, piece.row),
                piece.column,
                piece.values[max(0, start - piece.row) : stop - piece.row],
            )
            for to, (start, stop) in enumerate(itertools.pairwise(edges))
            if stop > piece.row
        }
    else:
        owners = np.searchsorted(edges[1:], piece.rows, "right").astype(np.min_scalar_type(len(edges)))
        order, ends = np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()
        parts = {
            to: Triplets(*(array[chosen] for array in piece))
            for to, chosen in enumerate(np.split(order, ends[:-1]))
        }
    return {to: part for to, part in parts.items() if part.values.size}


def _nbytes(piece: Piece) -> int:
    return sum(field.nbytes for field in piece if isinstance(field, np.ndarray))


def _waves(offers: Sequence[dict[int, int] | None], max_bytes: int) -> list[set[int]]:
    """Groups of senders that together send no rank more than `max_bytes`, unless one does so alone."""
    waves: list[set[int]] = []
    incoming = np.zeros(len(offers), np.int64)
    for sender, offer in enumerate(offers):
        if offer:
            receivers, sizes = list(offer), list(offer.values())
            if not waves or (incoming[receivers] + sizes).max() > max_bytes:
                waves.append(set())
                incoming[:] = 0
            waves[-1].add(sender)
            incoming[receivers] += sizes
    return waves
