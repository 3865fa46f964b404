"""Sorts sparse entries by a key that has the row above the bits of the column, and adds up repeats."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.compiled import Pointer, kernel
from gerk_cli.system.observer import Observer

_COMPILED_ENTRIES = 1 << 18
"""The number from which the radix sort repays the loading of its kernel."""
_QUICK_ENTRIES = 1 << 22
"""So many are sorted in well under a second."""
_DIGIT_BITS = 10


def sorting_bytes(value_bytes: int) -> int:
    """The peak memory for each entry: its key and value, two copies of them, and the places of repeats."""
    return 3 * (8 + value_bytes) + 16


def sorted_and_summed(
    keys: Array, values: Array, column_bits: int, observer: Observer
) -> tuple[Array, Array]:
    """May overwrite and return the arrays that it was given."""
    if len(keys) <= _QUICK_ENTRIES:
        return _summed(*_sorted(keys, values, column_bits))
    return observer.wait(lambda: _summed(*_sorted(keys, values, column_bits)))


def _sorted(keys: Array, values: Array, column_bits: int) -> tuple[Array, Array]:
    if len(keys) < _COMPILED_ENTRIES:
        order = np.argsort(keys, kind="stable")
        return keys[order], values[order]
    lowest = int(keys.min()) >> column_bits << column_bits
    bits = (int(keys.max()) - lowest).bit_length()
    here, there = (keys, values), (np.empty_like(keys), np.empty_like(values))
    # Entries mostly come column by column, and then a stable sort by row is all that they need.
    for first_bit in (column_bits, 0):
        if not (here[0][1:] < here[0][:-1]).any():
            break
        for shift in range(first_bit, bits, _DIGIT_BITS):
            _sort_by_digit(*here, len(keys), lowest, shift, np.zeros(1 << _DIGIT_BITS, np.int64), *there)
            here, there = there, here
    return here


def _summed(keys: Array, values: Array) -> tuple[Array, Array]:
    new = keys[1:] != keys[:-1]
    if new.all():
        return keys, values
    firsts = np.flatnonzero(np.concatenate([[True], new]))
    with np.errstate(all="ignore"):
        return keys.take(firsts), np.add.reduceat(values, firsts)


@kernel
def _sort_by_digit(
    keys: Pointer,
    values: Pointer,
    count: int,
    lowest: int,
    shift: int,
    places: Pointer,
    sorted_keys: Pointer,
    sorted_values: Pointer,
) -> int:
    """A stable counting sort: one round of a radix sort."""
    mask, total = (1 << _DIGIT_BITS) - 1, 0
    for k in range(count):
        places[(keys[k] - lowest) >> shift & mask] += 1
    for digit in range(mask + 1):
        places[digit], total = total, total + places[digit]
    for k in range(count):
        digit = (keys[k] - lowest) >> shift & mask
        place = places[digit]
        sorted_keys[place], sorted_values[place], places[digit] = keys[k], values[k], place + 1
    return 0
