"""Puts triplets in any order into CSR form, in one reading of the source.

Entries are sorted a batch at a time. If there are several, each goes to scratch, and a second phase
gathers a band of rows from all batches, sorts it and appends it to the result.
"""

import bisect
import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.plain_output import Output, OutputMaker, scratch_output
from gerk_cli.storage.reading import FREE_BYTES, piece_bytes, share_pieces, working_memory
from gerk_cli.storage.row_store import Rows, row_spans
from gerk_cli.storage.sorting import sorted_and_summed, sorting_bytes
from gerk_cli.storage.source import Extent, Source, Triplets
from gerk_cli.system.workspace import Workspace

_USUAL_BATCH = 1 << 21
_FEW_BATCHES = 128
"""Batches grow with the matrix, as memory allows, so that a band's part of each stays worth a read."""
_KEY = np.dtype(np.int64)

Entries = tuple[Array, Array]
"""Rising keys, as in `sorting`, and their values."""


def repack_sparse(
    source: Source,
    share: range,
    most: int,
    dtype: np.dtype[Any],
    workspace: Workspace,
    keep: OutputMaker | None,
) -> Rows:
    """`most` is at least the number of triplets in the share."""
    width = source.shape[1]
    bits = _column_bits(source)
    if max(len(share), 1) << bits >= 1 << 63:
        raise InputError(
            f"{source.label} is {len(share):,} × {width:,}, over the limit of 2^62 for rows times columns.\n"
            "Check its header, or leave out the empty columns."
        )
    types = np.dtype(np.int32 if width < 1 << 31 else np.int64), dtype
    nbytes = most * sum(kind.itemsize for kind in types)
    with (
        working_memory(workspace, source, 16 * (len(share) + 1) + FREE_BYTES),
        contextlib.ExitStack() as stack,
    ):
        reading, each = piece_bytes(source, workspace), sorting_bytes(dtype.itemsize)
        room = (workspace.spare + FREE_BYTES - 2 * reading) // each
        batch = max(1, min(most, room, max(_USUAL_BATCH, most // _FEW_BATCHES)))
        work = batch * each + 2 * reading
        in_memory = keep is None and nbytes + work <= workspace.vacant + FREE_BYTES
        stack.enter_context(working_memory(workspace, source, work + nbytes * in_memory))
        output = None if in_memory else keep(nbytes) if keep else scratch_output(workspace, nbytes)
        bands: Iterable[Entries] = _batches(source, share, dtype, batch, reading, workspace)
        if most > batch:
            needed = most * (_KEY.itemsize + dtype.itemsize) + nbytes * (not in_memory and keep is None)
            spool = stack.enter_context(contextlib.closing(scratch_output(workspace, needed)))
            merger = _Merger(spool, len(share), bits, dtype)
            merger.add_all(bands)
            longest = int(merger.counts.max())
            stack.enter_context(working_memory(workspace, source, max(0, longest - batch) * each))
            bands = merger.bands(batch, workspace, source.label)
        return _assembled(bands, share, bits, most, types, output)


def _column_bits(source: Source) -> int:
    return (source.shape[1] - 1).bit_length()


def _batches(
    source: Source, share: range, dtype: np.dtype[Any], size: int, max_bytes: int, workspace: Workspace
) -> Iterator[Entries]:
    """Each is valid until the next is asked for."""
    keys, values, filled = np.empty(size, _KEY), np.empty(size, dtype), 0
    bits = _column_bits(source)
    for piece in share_pieces(source, share, max_bytes, workspace.observer):
        assert isinstance(piece, Triplets)
        start = 0
        while start < len(piece.values):
            taken = min(size - filled, len(piece.values) - start)
            part, place = slice(start, start + taken), slice(filled, filled + taken)
            with np.errstate(all="ignore"):
                keys[place], values[place] = piece.rows[part], piece.values[part]
            keys[place] <<= bits
            np.add(keys[place], piece.columns[part], out=keys[place], dtype=_KEY, casting="unsafe")
            start, filled = start + taken, filled + taken
            if filled == size:
                yield sorted_and_summed(keys, values, bits, workspace.observer)
                filled = 0
    if filled:
        yield sorted_and_summed(keys[:filled], values[:filled], bits, workspace.observer)


class _Merger:
    def __init__(self, spool: Output, rows: int, bits: int, dtype: np.dtype[Any]) -> None:
        self._spool, self._bits, self._dtype = spool, bits, dtype
        self._batches: list[tuple[Extent, Extent]] = []
        self.counts = np.zeros(rows + 1, np.int64)

    def add_all(self, batches: Iterable[Entries]) -> None:
        for keys, values in batches:
            np.add.at(self.counts[1:], keys >> self._bits, 1)
            self._batches.append((self._stored(keys), self._stored(values)))
            del keys, values

    def bands(self, size: int, workspace: Workspace, label: str) -> Iterator[Entries]:
        pointers = np.cumsum(self.counts, out=self.counts)
        workspace.observer.begin(f"sorting {label}", int(pointers[-1]) * self._dtype.itemsize)
        cursors = [0 for _ in self._batches]
        for start, stop in row_spans(pointers, size, len(pointers)):
            count, filled = int(pointers[stop] - pointers[start]), 0
            keys, values = np.empty(count, _KEY), np.empty(count, self._dtype)
            for number, extents in enumerate(self._batches):
                first = cursors[number]
                cursors[number] = self._count_below(extents[0], stop << self._bits, first)
                place = slice(filled, filled + cursors[number] - first)
                for extent, array in zip(extents, (keys, values), strict=True):
                    self._spool.read(extent, first, array[place])
                filled = place.stop
            yield sorted_and_summed(keys, values, self._bits, workspace.observer)
            workspace.observer.advance(values.nbytes)

    def _stored(self, array: Array) -> Extent:
        extent = self._spool.reserve(array.dtype, len(array))
        self._spool.write(extent, 0, array)
        return extent

    def _count_below(self, keys: Extent, bound: int, least: int) -> int:
        one = np.empty(1, _KEY)

        def key(position: int) -> int:
            return int(self._spool.read(keys, position, one)[0])

        if least == keys.length or key(least) >= bound:
            return least
        return bisect.bisect_left(range(keys.length), bound, least, key=key)


def _assembled(
    bands: Iterable[Entries],
    share: range,
    bits: int,
    most: int,
    types: tuple[np.dtype[Any], ...],
    output: Output | None,
) -> Rows:
    pointers, filled = np.zeros(len(share) + 1, np.int64), 0
    arrays: list[Any] = [output.reserve(kind, most) if output else np.empty(most, kind) for kind in types]
    for keys, values in bands:
        assert filled + len(keys) <= most, "a source must not understate its nonzeros"
        np.add.at(pointers[1:], keys >> bits, 1)
        keys &= (1 << bits) - 1
        for array, part in zip(arrays, (keys, values), strict=True):
            if output:
                output.write(array, filled, part)
            else:
                array[filled : filled + len(part)] = part
        filled += len(keys)
        del keys, values, part
    used = tuple(array._replace(length=filled) if output else array[:filled] for array in arrays)
    return Rows(share, np.cumsum(pointers, out=pointers), used, output=output)
