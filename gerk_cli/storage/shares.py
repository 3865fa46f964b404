"""Which rows each rank takes."""

import bisect
import contextlib
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.storage.exchange import Piece, delivered
from gerk_cli.storage.plain_output import Output, scratch_output
from gerk_cli.storage.reading import piece_bytes, share_pieces, working_memory
from gerk_cli.storage.source import Source, Triplets
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import Workspace


def even_share(rows: int, comm: Communicator) -> range:
    return range(rows * comm.rank // comm.size, rows * (comm.rank + 1) // comm.size)


def balanced_share(pointers: Array, comm: Communicator) -> range:
    """Shares of equal work, where a row costs its entries and one more for its part in the vectors."""
    rows = len(pointers) - 1

    def work_before(row: int) -> int:
        return int(pointers[row]) + row

    start, stop = (
        bisect.bisect_left(range(rows), work_before(rows) * rank // comm.size, key=work_before)
        for rank in (comm.rank, comm.rank + 1)
    )
    return range(start, stop)


@contextlib.contextmanager
def counted(source: Source, workspace: Workspace) -> Iterator[Source]:
    """A sparse source with row pointers. The ranks read it to count, and keep it so that they need not again."""
    rows, share = source.shape[0], even_share(source.shape[0], workspace.comm)
    reading = piece_bytes(source, workspace)
    with (
        contextlib.closing(scratch_output(workspace, 0)) as output,
        working_memory(workspace, source, 8 * (rows + 1)),
    ):
        copy = _Counted(source, output, workspace.comm)
        with working_memory(workspace, source, reading):
            for piece in share_pieces(source, share, reading, workspace.observer, "counting"):
                assert isinstance(piece, Triplets)
                copy.add(piece._replace(rows=piece.rows.astype(np.int64) + share.start))
        copy.finish()
        yield copy


class _Counted(Source):
    """Triplets in the scratch files of all ranks, which call `pieces` together."""

    def __init__(self, source: Source, output: Output, comm: Communicator) -> None:
        self.label, self.shape, self.dtype = source.label, source.shape, source.dtype
        self.nonzeros = source.nonzeros
        self._output, self._comm = output, comm
        index = np.int32 if max(self.shape) < 1 << 31 else np.int64
        self._entry = np.dtype([("row", index), ("column", index), ("value", self.dtype)])
        self._length, self._pointers = 0, np.zeros(self.shape[0] + 1, np.int64)
        self._extent = output.reserve(self._entry, 0)

    def add(self, piece: Triplets) -> None:
        np.add.at(self._pointers[1:], piece.rows, 1)
        self._output.write(self._extent, self._length, np.rec.fromarrays(piece, self._entry))
        self._length += len(piece.values)

    def finish(self) -> None:
        np.cumsum(self._comm.sum(self._pointers), out=self._pointers)

    def row_pointers(self) -> Array:
        return self._pointers

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Piece]:
        own = self._stored(max(1, max_bytes // (8 * self._entry.itemsize)))
        return delivered(own, range(self.shape[0]) if rows is None else rows, max_bytes // 4, self._comm)

    def _stored(self, step: int) -> Iterator[Triplets]:
        for start in range(0, self._length, step):
            space = np.empty(min(step, self._length - start), self._entry)
            entries = self._output.read(self._extent, start, space)
            yield Triplets(entries["row"], entries["column"], entries["value"])
