"""The compiled loops of a pass. Each applies a row to x and its adjoint to w while the row is in cache.

Arrays that a pass does not need are empty, and `uses` has a bit for each of the others.
"""

import math

from gerk_cli.compiled import Pointer, kernel, prefetch, reordering_kernel

X, TARGET, SCALE, WEIGHTS, BACK = 1, 2, 4, 8, 16
RUN_BITS, GAP_BITS = 8, 2
"""After each run of 256 columns, `pairs` has a gap."""
_AHEAD = 384


def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def _respond(
    i: int,
    e: complex,
    uses: int,
    target: Pointer,
    scale: Pointer,
    weights: Pointer,
    threshold: float,
    tail: float,
    forward: Pointer,
) -> complex:
    """Records row i's product e, and returns its w = scale · ψ(target − e)."""
    weight = weights[i] if uses & WEIGHTS else 1.0
    e = e * weight
    if uses & X:
        forward[i] = e
    w = target[i] - e if uses & TARGET else -e
    if threshold < math.inf:
        size = abs(w)
        if size > threshold:
            w = w * ((1 - tail) * threshold / size + tail)
    return w * (weight * scale[i] if uses & SCALE else weight)


@reordering_kernel
def dense_pass(
    a: Pointer,
    rows: int,
    n: int,
    uses: int,
    x: Pointer,
    target: Pointer,
    scale: Pointer,
    weights: Pointer,
    threshold: float,
    tail: float,
    forward: Pointer,
    back: Pointer,
) -> int:
    """For real data. Four rows at a time share each load of x and of `back`."""
    for i in range(0, rows, 4):
        left = rows - i
        p0 = i * n
        p1, p2, p3 = p0 + n * (left > 1), p0 + 2 * n * (left > 2), p0 + 3 * n * (left > 3)
        e0 = e1 = e2 = e3 = 0.0
        if uses & X:
            for j in range(n):
                e0 += a[p0 + j] * x[j]
                e1 += a[p1 + j] * x[j]
                e2 += a[p2 + j] * x[j]
                e3 += a[p3 + j] * x[j]
        w0 = _respond(i, e0, uses, target, scale, weights, threshold, tail, forward)
        w1 = _respond(i + 1, e1, uses, target, scale, weights, threshold, tail, forward) if left > 1 else 0.0
        w2 = _respond(i + 2, e2, uses, target, scale, weights, threshold, tail, forward) if left > 2 else 0.0
        w3 = _respond(i + 3, e3, uses, target, scale, weights, threshold, tail, forward) if left > 3 else 0.0
        if uses & BACK:
            for j in range(n):
                back[j] += a[p0 + j] * w0 + a[p1 + j] * w1 + a[p2 + j] * w2 + a[p3 + j] * w3
    return 0


def _slot(column: int) -> int:
    """Where `pairs` holds a column's entry of x. Its entry of Aᴴw comes next."""
    return (column << 1) + (column >> RUN_BITS << GAP_BITS + 1)


@kernel
def sparse_pass(
    pointers: Pointer,
    indices: Pointer,
    values: Pointer,
    rows: int,
    uses: int,
    pairs: Pointer,
    target: Pointer,
    scale: Pointer,
    weights: Pointer,
    threshold: float,
    tail: float,
    forward: Pointer,
) -> int:
    """While it adds up Aᴴw, for which the row is in cache, it asks for the rows to come."""
    zero = pairs[1] - pairs[1]  # real or complex, like the vectors
    for i in range(rows):
        first, last = pointers[i], pointers[i + 1]
        rest = last - ((last - first) & 3)
        e0 = e1 = zero
        if uses & X:
            for k in range(first, rest, 4):
                e0 += values[k] * pairs[_slot(indices[k])] + values[k + 1] * pairs[_slot(indices[k + 1])]
                e1 += (
                    values[k + 2] * pairs[_slot(indices[k + 2])]
                    + values[k + 3] * pairs[_slot(indices[k + 3])]
                )
            for k in range(rest, last):
                e0 += values[k] * pairs[_slot(indices[k])]
        w = _respond(i, e0 + e1, uses, target, scale, weights, threshold, tail, forward)
        if uses & BACK:
            for k in range(first, rest, 4):
                prefetch(values, k + _AHEAD)
                prefetch(indices, k + _AHEAD)
                for j in range(4):
                    pairs[_slot(indices[k + j]) + 1] += values[k + j].conjugate() * w
            for k in range(rest, last):
                pairs[_slot(indices[k]) + 1] += values[k].conjugate() * w
    return 0


@reordering_kernel
def dense_squares(
    a: Pointer, rows: int, n: int, weights: Pointer, by_row: Pointer, by_column: Pointer
) -> int:
    for i in range(rows):
        total, weight, first = 0.0, weights[i], i * n
        for j in range(n):
            square = _square(a[first + j] * weight)
            total += square
            by_column[j] += square
        by_row[i] = total
    return 0


@kernel
def sparse_squares(
    pointers: Pointer,
    indices: Pointer,
    values: Pointer,
    rows: int,
    weights: Pointer,
    by_row: Pointer,
    by_column: Pointer,
) -> int:
    for i in range(rows):
        total, weight = 0.0, weights[i]
        for k in range(pointers[i], pointers[i + 1]):
            prefetch(values, k + _AHEAD)
            square = _square(values[k] * weight)
            total += square
            by_column[indices[k]] += square
        by_row[i] = total
    return 0
