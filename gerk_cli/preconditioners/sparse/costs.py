"""The time and memory of a sparse factor, from its counts. Times are in the units of `Operator.pass_flop`."""

from gerk_cli.preconditioners.sparse.ordering import Ordering

PANEL = 4
"""The columns that SuperLU updates together. Its default of 20 is slower, and takes five times the work space."""
_SLOWNESS = {"SuperLU": 40, "CHOLMOD": 4}
"""Beside a matrix product. SuperLU makes both triangles, a vector at a time."""
_COLUMN_FLOP, _ENTRY_FLOP = 5e4, 1500
"""What a factorisation spends on each column and each entry, beside arithmetic."""


def factor_flop(n: int, order: Ordering, library: str = "SuperLU") -> float:
    return _SLOWNESS[library] * order.flop + _COLUMN_FLOP * n + _ENTRY_FLOP * order.entries


def solve_flop(n: int, entries: float) -> float:
    """For one vector, with so many entries in each triangle."""
    return 250 * entries + 5000 * n


def kept_bytes(n: int, entries: float, itemsize: int) -> int:
    """L and U with their indices, and the vectors of a solve. CHOLMOD needs no more."""
    return int(entries * (2 * itemsize + 8) + n * (4 * itemsize + 48))


def peak_bytes(n: int, entries: float, itemsize: int) -> int:
    """With the copy that SuperLU makes when a triangle outgrows its array, and its work space."""
    return kept_bytes(n, entries, itemsize) + int(entries * itemsize + n * PANEL * (itemsize + 12))
