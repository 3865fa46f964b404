"""Residuals in about twice the working precision, for the refinement of ill-conditioned least squares."""

from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.compiled import Pointer, kernel
from gerk_cli.operators.operator import Operator

_SPLITTER = 134217729.0
"""2²⁷ + 1, which cuts a float64 into two halves whose products are exact (Dekker 1971)."""


def _add_product(a: float, b: float, high: Pointer, low: Pointer, at: int) -> None:
    """high + low += a·b, with the rounding errors of the product and the sum in `low` (Ogita, Rump and Oishi 2005)."""
    a1, b1 = _SPLITTER * a, _SPLITTER * b
    a1, b1 = a1 - (a1 - a), b1 - (b1 - b)
    a2, b2, product = a - a1, b - b1, a * b
    total = high[at] + product
    part = total - high[at]
    lost = (high[at] - (total - part)) + (product - part)
    low[at] += lost + (a2 * b2 - (((product - a1 * b1) - a2 * b1) - a1 * b2))
    high[at] = total


@kernel
def add_products(
    count: int, values: Pointer, sources: Pointer, places: Pointer, v: Pointer, high: Pointer, low: Pointer
) -> int:
    for entry in range(count):
        _add_product(values[entry], v[sources[entry]], high, low, places[entry])
    return 0


def augmented_residuals(A: Operator, b: Array, r: Array, x: Array) -> tuple[Array, Array]:
    """b − r − Ax and Aᴴr, in one pass."""
    f, g = np.zeros((2, *b.shape), b.dtype), np.zeros((2, *x.shape), b.dtype)
    f[0] = b

    def add(rows: slice, block: Any) -> None:
        i, j, values = _entries(block)
        for rhs in range(len(b)):
            _add(-values, j, i + rows.start, x[rhs], f[:, rhs])
            _add(values.conj(), i + rows.start, j, r[rhs], g[:, rhs])

    A.visit_rows(add, "pass")
    return (f[0] - r) + f[1], _total(A.comm.gather(g))


def _entries(block: Any) -> tuple[Array, Array, Array]:
    if isinstance(block, np.ndarray):
        i, j = np.nonzero(block)
        return i, j, block[i, j]
    entries = block.tocoo()
    return entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data


def _add(values: Array, sources: Array, places: Array, v: Array, sums: Array) -> None:
    """sums[places] += values · v[sources], where complex numbers count as pairs of real ones."""
    width = 1 + np.iscomplexobj(v)
    terms = [(values.real, part, part) for part in range(width)]
    terms += [(values.imag, 0, 1), (-values.imag, 1, 0)] if np.iscomplexobj(values) else []
    vectors = [np.ascontiguousarray(v).view(float), sums[0].view(float), sums[1].view(float)]
    for factors, source, place in terms:
        indices = width * sources + source, width * places + place
        add_products(len(values), np.ascontiguousarray(factors), *indices, *vectors)


def _total(parts: list[Array]) -> Array:
    """Of the ranks' high and low parts. The high ones cancel, so their sum is compensated too (Knuth's TwoSum)."""
    high, low = parts[0]
    for other, other_low in parts[1:]:
        total = high + other
        part = total - high
        high, low = total, low + other_low + ((high - (total - part)) + (other - part))
    return high + low
