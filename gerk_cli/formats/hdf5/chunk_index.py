"""Checks the stated sizes of chunks. The library takes them on trust, and reads past the end of a short one."""

import math
from typing import Any

import h5py

from gerk_cli.formats.runs import damaged

_ADDED_BYTES = {h5py.h5z.FILTER_SHUFFLE: 0, h5py.h5z.FILTER_FLETCHER32: 4}


def filters_of(dataset: h5py.Dataset) -> list[int]:
    plan = dataset.id.get_create_plist()
    return [plan.get_filter(index)[0] for index in range(plan.get_nfilters())]


def count_chunks(dataset: h5py.Dataset, label: str) -> int:
    """The number of chunks that were written, each of a size that its filters can have made."""
    filters, plain = filters_of(dataset), math.prod(dataset.chunks) * dataset.id.get_type().get_size()
    ranges: dict[int, range] = {}
    written = 0

    def check(chunk: Any) -> Any:
        nonlocal written
        written += 1
        if chunk.filter_mask not in ranges:
            ranges[chunk.filter_mask] = _possible_sizes(filters, chunk.filter_mask, plain)
        return None if chunk.size in ranges[chunk.filter_mask] else chunk

    if not hasattr(dataset.id, "chunk_iter"):
        return int(dataset.id.get_num_chunks())
    if odd := dataset.id.chunk_iter(check):
        raise damaged(
            label, f"its chunk at {odd.chunk_offset} claims {odd.size:,} bytes for {plain:,} of values"
        )
    return written


def _possible_sizes(filters: list[int], skipped: int, plain: int) -> range:
    applied = [code for index, code in enumerate(filters) if not skipped >> index & 1]
    added = sum(_ADDED_BYTES.get(code, 0) for code in applied)
    if all(code in _ADDED_BYTES for code in applied):
        return range(plain + added, plain + added + 1)
    return range(added + 1, 2 * plain + (1 << 16))
