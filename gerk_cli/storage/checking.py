"""Checks the indices and pointers of sparse rows that lie in a file, before any kernel sees them."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.row_store import RowStore, row_spans
from gerk_cli.system.observer import Observer

_STEP = 1 << 19


def pointers_rise(pointers: Array, rows: int, entries: int) -> bool:
    """Whether they cut at most `entries` into `rows`, from the first entry on."""
    if pointers.shape != (rows + 1,) or pointers[0] or int(pointers[-1]) > entries:
        return False
    return not (pointers[1:] < pointers[:-1]).any()


def has_repeats(store: RowStore, observer: Observer) -> bool:
    """Whether a row names a column twice. Raises `InputError` for an index that is out of range."""
    pointers, width = store.pointers, store.shape[1]
    assert pointers is not None
    observer.begin(f"checking {store.label}", 4 * store.entries)
    # With so few rows at a time, row · n + column cannot overflow.
    for start, stop in row_spans(pointers, _STEP, max(1, min(_STEP, (1 << 62) // max(width, 1)))):
        observer.check()
        ends = pointers[start + 1 : stop + 1] - pointers[start]
        with store.indices(start, stop) as indices:
            if len(indices) and (indices.min() < 0 or int(indices.max()) >= width):
                raise _out_of_range(store, indices, int(pointers[start]))
            if not _rising(indices, ends) and _repeated(indices, ends, width):
                return True
            observer.advance(4 * len(indices))
    return False


def _rising(indices: Array, ends: Array) -> bool:
    falls = np.zeros(len(indices) + 1, bool)
    np.less_equal(indices[1:], indices[:-1], out=falls[1:-1])
    falls[ends] = False
    return not falls.any()


def _repeated(indices: Array, ends: Array, width: int) -> bool:
    keys = np.repeat(np.arange(len(ends)) * width, np.diff(ends, prepend=0))
    keys += indices
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def _out_of_range(store: RowStore, indices: Array, before: int) -> InputError:
    assert store.pointers is not None
    at = int(np.argmax((indices < 0) | (indices > store.shape[1] - 1)))
    row = store.first_row + int(np.searchsorted(store.pointers, before + at, "right"))
    return InputError(
        f"{store.label} is damaged: row {row:,} (counted from 1) has the column index {int(indices[at]):,}, "
        f"which is out of the range 0 to {store.shape[1] - 1:,}.\nCopy or write the file again."
    )
