"""Sorts sparse entries by a key, row · n + column, and adds up those with the same key."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.blocks.watch import Watch

_QUICK_ENTRIES = 1 << 21
"""So many are sorted in well under a second."""


def sorting_bytes(value_bytes: int) -> int:
    """The peak memory for each entry: its key and value, their sorted copies, and the order."""
    return 48 + 3 * value_bytes


def sorted_and_summed(keys: Array, values: Array, watch: Watch) -> tuple[Array, Array]:
    """May return the arrays that it was given."""
    if len(keys) <= _QUICK_ENTRIES:
        return _sorted_and_summed(keys, values)
    return watch.wait(lambda: _sorted_and_summed(keys, values))


def _sorted_and_summed(keys: Array, values: Array) -> tuple[Array, Array]:
    if (keys[1:] < keys[:-1]).any():
        order = _stable_order(keys)
        keys, values = keys.take(order), values.take(order)
        del order
    new = keys[1:] != keys[:-1]
    if new.all():
        return keys, values
    firsts = np.flatnonzero(np.concatenate([[True], new]))
    with np.errstate(all="ignore"):
        return keys.take(firsts), np.add.reduceat(values, firsts)


def _stable_order(keys: Array) -> Array:
    """A stable argsort by a much faster means: a plain sort of integers with the position in their low bits.

    Keys that leave too few bits for the position are sorted in rounds, their low digits first.
    """
    place_bits, lowest = len(keys).bit_length(), keys.min()
    digit_bits, order = 63 - place_bits, None
    for shift in range(0, int(keys.max() - lowest).bit_length(), digit_bits):
        packed = keys - lowest if order is None else (keys.take(order) - lowest) >> shift
        packed &= (1 << digit_bits) - 1
        packed <<= place_bits
        packed |= np.arange(len(keys))
        packed.sort()
        packed &= (1 << place_bits) - 1
        order = packed if order is None else order.take(packed)
    assert order is not None
    return order
