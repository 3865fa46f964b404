"""A run of row steps: x* += A_iᴴ(ŷ_i − A_i x) / (L ‖A_i‖₂²), then x = ∇f*(x*)."""

import math
from typing import Any

from gerk_cli.blocks.kaczmarz.lines import add_conjugate_line, dot_and_square, line_start
from gerk_cli.compiled import Pointer, reordering_kernel

# What ∇f* takes the size of. With NOTHING, the caller computes x after each step.
NOTHING, REALS, PAIRS, GROUPS = range(4)
_SMALLEST_SQUARE = 1e-300


@reordering_kernel
def row_steps(
    values: Pointer, pointers: Pointer, indices: Pointer, sparse: bool, rows: int, n: int, size: int,
    picks: Pointer, squares: Pointer, count: int, weights: Pointer, weighted: bool,
    targets: Pointer, x: Pointer, dual: Pointer, flat_x: Pointer, flat_dual: Pointer, parts: int,
    unit: int, numbers: Pointer, groups: Pointer, group_starts: Pointer, members: Pointer, group_count: int,
) -> int:  # fmt: skip
    """Takes `count` steps. Returns how many it took: fewer, if it met a single row that has no usable norm.

    `targets` holds `size` entries of ŷ for each step. `flat_x` and `flat_dual` are x and x* seen as `parts`
    reals an entry. `numbers` is the profile of ∇f*, the two bounds, and L.
    """
    shape = (numbers[0], numbers[1], numbers[2], numbers[3], numbers[4])
    lipschitz = numbers[5]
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
            c = (targets[k * size + i - first] - w * product) * (w / (lipschitz * block_square))
            add_conjugate_line(values, indices, sparse, start, stop, c, dual)
        if unit == NOTHING:
            continue
        if not sparse:
            if unit == GROUPS:
                for group in range(group_count):
                    _shrink_group(flat_dual, flat_x, parts, group_starts, members, group, shape)
            else:
                _shrink_range(flat_dual, flat_x, 0, n, parts, unit, shape)
            continue
        previous = -1
        for e in range(pointers[first], pointers[last]):
            j = indices[e]
            if unit == GROUPS:
                if groups[j] != previous:
                    previous = groups[j]
                    _shrink_group(flat_dual, flat_x, parts, group_starts, members, previous, shape)
            elif parts == 1:
                flat_x[j] = _shrink_real(flat_dual[j], shape)
            else:
                _shrink_range(flat_dual, flat_x, j, j + 1, 2, unit, shape)
    return count


def _shrink_range(
    dual: Pointer, x: Pointer, start: int, stop: int, parts: int, unit: int, shape: Any
) -> None:
    if unit == REALS:
        for j in range(start * parts, stop * parts):
            x[j] = _shrink_real(dual[j], shape)
    else:
        for j in range(start, stop):
            real, imaginary = dual[2 * j], dual[2 * j + 1]
            factor = _factor(math.sqrt(real * real + imaginary * imaginary), shape)
            x[2 * j], x[2 * j + 1] = factor * real, factor * imaginary


def _shrink_group(
    dual: Pointer, x: Pointer, parts: int, starts: Pointer, members: Pointer, group: int, shape: Any
) -> None:
    """`members` lists places in the flat vectors, group after group."""
    total = 0.0
    for e in range(starts[group] * parts, starts[group + 1] * parts):
        total += dual[members[e]] * dual[members[e]]
    factor = _factor(math.sqrt(total), shape)
    for e in range(starts[group] * parts, starts[group + 1] * parts):
        x[members[e]] = factor * dual[members[e]]


def _shrink_real(v: float, shape: Any) -> float:
    knee, inner, outer, lower, upper = shape
    edge = math.copysign(knee, v)
    return min(max(inner * v if abs(v) <= knee else outer * (v - edge) + inner * edge, lower), upper)


def _factor(size: float, shape: Any) -> float:
    knee, inner, outer, _, _ = shape
    return inner if size <= knee else (outer * (size - knee) + inner * knee) / size
