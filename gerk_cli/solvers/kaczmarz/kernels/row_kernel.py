"""Runs of row steps: x* += A_iᴴ(ŷ_i − A_i x) / (L ‖A_i‖₂²), then x = ∇f*(x*).

A kernel returns how many of its `count` steps it took: fewer, if it met a row that has no usable norm.
`targets` holds the entries of ŷ for each step. `numbers` is the profile of ∇f*, and then L.
"""

import math
from typing import Any

from gerk_cli.compiled import Pointer, reordering_kernel
from gerk_cli.solvers.kaczmarz.kernels.lines import (
    add_conjugate_line,
    dot_and_square,
    line_start,
    wide_square,
)
from gerk_cli.solvers.kaczmarz.kernels.shrinkage import ENTRIES, GROUPS, NOTHING, PARTS, shrink, shrink_group

_SMALLEST_SQUARE = 1e-300


@reordering_kernel
def row_steps(
    values: Pointer, pointers: Pointer, indices: Pointer, sparse: bool, rows: int, n: int, size: int,
    picks: Pointer, squares: Pointer, count: int, weights: Pointer, weighted: bool,
    targets: Pointer, x: Pointer, dual: Pointer, unit: int, numbers: Pointer,
    groups: Pointer, group_starts: Pointer, members: Pointer, group_count: int,
) -> int:  # fmt: skip
    """On blocks of `size` rows, dense or sparse."""
    shape = (numbers[0], numbers[1], numbers[2])
    for k in range(count):
        first = picks[k] * size
        last = min(first + size, rows)
        for i in range(first, last):
            start, stop = line_start(pointers, sparse, n, i), line_start(pointers, sparse, n, i + 1)
            product, own_square = dot_and_square(values, indices, sparse, start, stop, x)
            w = weights[i] if weighted else 1.0
            block_square = w * w * own_square if size == 1 else squares[k]
            if not _SMALLEST_SQUARE < block_square < math.inf:
                return k
            c = (targets[k * size + i - first] - w * product) * (w / (numbers[3] * block_square))
            add_conjugate_line(values, indices, sparse, start, stop, c, dual)
        if unit == GROUPS and sparse:
            previous = -1
            for e in range(pointers[first], pointers[last]):
                if groups[indices[e]] != previous:
                    previous = groups[indices[e]]
                    shrink_group(dual, x, group_starts, members, previous, shape)
        elif unit == GROUPS:
            for group in range(group_count):
                shrink_group(dual, x, group_starts, members, group, shape)
        elif unit != NOTHING and sparse:
            for e in range(pointers[first], pointers[last]):
                x[indices[e]] = shrink(dual[indices[e]], unit, shape)
        elif unit != NOTHING:
            for j in range(n):
                x[j] = shrink(dual[j], unit, shape)
    return count


@reordering_kernel
def dense_row_steps(
    values: Pointer, n: int, picks: Pointer, count: int, weights: Pointer, weighted: bool,
    targets: Pointer, x: Pointer, dual: Pointer, unit: int, numbers: Pointer,
) -> int:  # fmt: skip
    """On single dense rows, for an entrywise f.

    One loop ends a step and starts the next, so that the next row streams in during the arithmetic.
    """
    shape = (numbers[0], numbers[1], numbers[2])
    c = 0 * dual[0]
    for k in range(count + 1):
        i = picks[min(k, count - 1)]
        rows = (values, picks[max(k - 1, 0)] * n, i * n, n)
        if unit == NOTHING:
            product, own_square = _add_and_dot(rows, c, dual, NOTHING, shape)
        elif unit == PARTS:
            product, own_square = _add_and_dot(rows, c, dual, PARTS, shape)
        else:
            product, own_square = _add_and_dot(rows, c, dual, ENTRIES, shape)
        w = weights[i] if weighted else 1.0
        if not _SMALLEST_SQUARE < w * w * own_square < math.inf:
            return k
        c = (targets[min(k, count - 1)] - w * product) * (1 / (numbers[3] * w * own_square))
    for j in range(n):
        x[j] = dual[j] if unit == NOTHING else shrink(dual[j], unit, shape)
    return count


def _add_and_dot(rows: Any, c: Any, dual: Pointer, unit: int, shape: Any) -> tuple[Any, float]:
    """x* += c · ā for the old row a. Then Σ aⱼ∇f*(x*)ⱼ and ‖a‖² for the new one."""
    values, old, new, n = rows
    total, size = 0.0, 0.0
    for j in range(n):
        v = dual[j] + c * values[old + j].conjugate()
        dual[j] = v
        total += values[new + j] * (v if unit == NOTHING else shrink(v, unit, shape))
        size += wide_square(values[new + j])
    return total, size
