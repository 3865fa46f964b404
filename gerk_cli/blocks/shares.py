"""Which rows each member of a team takes. All members work it out alike, with no message between them."""

import bisect

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.blocks.reading import piece_bytes, share_pieces, working_memory
from gerk_cli.blocks.source import Source, Triplets
from gerk_cli.blocks.team import Team
from gerk_cli.blocks.workspace import Workspace


def even_share(rows: int, team: Team) -> range:
    return range(rows * team.rank // team.size, rows * (team.rank + 1) // team.size)


def balanced_share(pointers: Array, team: Team) -> range:
    """Shares of equal work, where a row costs its entries and one more for its part in the vectors."""
    rows = len(pointers) - 1

    def work_before(row: int) -> int:
        return int(pointers[row]) + row

    start, stop = (
        bisect.bisect_left(range(rows), work_before(rows) * rank // team.size, key=work_before)
        for rank in (team.rank, team.rank + 1)
    )
    return range(start, stop)


def sparse_share(source: Source, workspace: Workspace) -> tuple[range, int]:
    """The share, and at least the number of its triplets. A team counts them if the file does not say."""
    assert source.nonzeros is not None
    if workspace.team.size == 1:
        return range(source.shape[0]), source.nonzeros
    pointers = source.row_pointers()
    if pointers is None:
        pointers = _counted(source, workspace)
    share = balanced_share(pointers, workspace.team)
    return share, int(pointers[share.stop] - pointers[share.start])


def _counted(source: Source, workspace: Workspace) -> Array:
    rows, reading = source.shape[0], piece_bytes(source, workspace)
    with working_memory(workspace, source, 8 * (rows + 1) + reading):
        pointers = np.zeros(rows + 1, np.int64)
        for piece in share_pieces(source, range(rows), reading, workspace.watch, "counting"):
            assert isinstance(piece, Triplets)
            np.add.at(pointers[1:], piece.rows, 1)
        return np.cumsum(pointers, out=pointers)
