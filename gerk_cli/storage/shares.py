"""Which rows each rank takes. All ranks work it out alike, with no message between them."""

import bisect

import numpy as np

from gerk_cli.arrays import Array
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


def sparse_share(source: Source, workspace: Workspace) -> tuple[range, int]:
    """The share, and at least the number of its triplets. Ranks count them if the file does not say."""
    assert source.nonzeros is not None
    if workspace.comm.size == 1:
        return range(source.shape[0]), source.nonzeros
    pointers = source.row_pointers()
    if pointers is None:
        pointers = _counted(source, workspace)
    share = balanced_share(pointers, workspace.comm)
    return share, int(pointers[share.stop] - pointers[share.start])


def _counted(source: Source, workspace: Workspace) -> Array:
    rows, reading = source.shape[0], piece_bytes(source, workspace)
    with working_memory(workspace, source, 8 * (rows + 1) + reading):
        pointers = np.zeros(rows + 1, np.int64)
        for piece in share_pieces(source, range(rows), reading, workspace.observer, "counting"):
            assert isinstance(piece, Triplets)
            np.add.at(pointers[1:], piece.rows, 1)
        return np.cumsum(pointers, out=pointers)
