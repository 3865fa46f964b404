"""A run of column steps: ŷ += t Ã Ãᴴ ψ(b − ŷ).

The paper's z* is b − ŷ. Keeping ŷ instead loses no digits at a huge outlier in b.
"""

import math
from typing import Any

from gerk_cli.compiled import Pointer, reordering_kernel
from gerk_cli.solvers.kaczmarz.kernels.line_search import exact_length, influence
from gerk_cli.solvers.kaczmarz.kernels.lines import add_line, line_start, square

CONSTANT, ADAPTIVE, EXACT = range(3)


@reordering_kernel
def column_steps(
    values: Pointer, pointers: Pointer, indices: Pointer, sparse: bool, columns: int, m: int, size: int,
    picks: Pointer, squares: Pointer, count: int, weights: Pointer, weighted: bool,
    b: Pointer, y: Pointer, threshold: float, tail: float, rule: int,
    row_picks: Pointer, row_size: int, targets: Pointer,
    spread: Pointer, move: Pointer, residual: Pointer, places: Pointer,
) -> int:  # fmt: skip
    """Takes `count` steps on rows of Aᵀ, and after each copies ŷ on that iteration's row block to `targets`.

    The last four are work space of length m, unused by constant steps on single columns. `spread` stays zero.
    """
    data = (b, y, weights, weighted, threshold, tail)
    direct = size == 1 and rule == CONSTANT
    for k in range(count):
        first = picks[k] * size
        last = min(first + size, columns)
        gradient_norm = 0.0
        for j in range(first, last):
            start, stop = line_start(pointers, sparse, m, j), line_start(pointers, sparse, m, j + 1)
            u = _gradient(values, indices, sparse, start, stop, data)
            gradient_norm += square(u)
            if direct and weighted:
                _add_weighted(values, indices, sparse, start, stop, u * (1 / squares[k]), weights, y)
            elif direct:
                add_line(values, indices, sparse, start, stop, u * (1 / squares[k]), y)
            else:
                add_line(values, indices, sparse, start, stop, u * (1 / squares[k]), spread)
        if not direct:
            start, stop = line_start(pointers, sparse, m, first), line_start(pointers, sparse, m, last)
            touched = _collect(indices, sparse, start, stop, m, data, spread, move, residual, places)
            t = _length(rule, gradient_norm / squares[k], residual, move, touched, threshold, tail)
            add_line(move, places, sparse, 0, touched, t, y)
        _note(y, m, row_picks, row_size, k, targets)
    return count


@reordering_kernel
def dense_column_steps(
    values: Pointer, m: int, picks: Pointer, squares: Pointer, count: int,
    b: Pointer, y: Pointer, threshold: float, tail: float, row_picks: Pointer, row_size: int, targets: Pointer,
) -> int:  # fmt: skip
    """Constant steps on single dense columns with no weights. One loop ends a step and starts the next."""
    c = 0 * y[0]
    for k in range(count + 1):
        old, new = picks[max(k - 1, 0)] * m, picks[min(k, count - 1)] * m
        u = 0.0
        if threshold < math.inf:
            for i in range(m):
                y[i] += c * values[old + i]
                u += values[new + i].conjugate() * influence(b[i] - y[i], threshold, tail)
        else:
            for i in range(m):
                y[i] += c * values[old + i]
                u += values[new + i].conjugate() * (b[i] - y[i])
        if k:
            _note(y, m, row_picks, row_size, k - 1, targets)
        c = u * (1 / squares[min(k, count - 1)])
    return count


def _note(y: Pointer, m: int, row_picks: Pointer, row_size: int, k: int, targets: Pointer) -> None:
    row = row_picks[k] * row_size
    for i in range(min(row_size, m - row)):
        targets[k * row_size + i] = y[row + i]


def _gradient(values: Pointer, indices: Pointer, sparse: bool, start: int, stop: int, data: Any) -> Any:
    """aᴴψ(b − ŷ) for one weighted column a."""
    b, y, _, weighted, threshold, _ = data
    total = 0.0
    if sparse:
        for e in range(start, stop):
            total += values[e].conjugate() * _weighted_influence(indices[e], data)
    elif weighted or threshold < math.inf:
        for i in range(stop - start):
            total += values[start + i].conjugate() * _weighted_influence(i, data)
    else:
        for i in range(stop - start):
            total += values[start + i].conjugate() * (b[i] - y[i])
    return total


def _weighted_influence(i: int, data: Any) -> Any:
    b, y, weights, weighted, threshold, tail = data
    z = influence(b[i] - y[i], threshold, tail) if threshold < math.inf else b[i] - y[i]
    return weights[i] * z if weighted else z


def _add_weighted(
    values: Pointer,
    indices: Pointer,
    sparse: bool,
    start: int,
    stop: int,
    c: Any,
    weights: Pointer,
    y: Pointer,
) -> None:
    if sparse:
        for e in range(start, stop):
            y[indices[e]] += weights[indices[e]] * (c * values[e])
    else:
        for i in range(stop - start):
            y[i] += weights[i] * (c * values[start + i])


def _collect(
    indices: Pointer, sparse: bool, start: int, stop: int, m: int, data: Any,
    spread: Pointer, move: Pointer, residual: Pointer, places: Pointer,
) -> int:  # fmt: skip
    """Empties `spread` into `move`, weighted, with b − ŷ beside it. A sparse move lists only its `places`."""
    b, y, weights, weighted, _, _ = data
    if not sparse:
        for i in range(m):
            move[i] = weights[i] * spread[i] if weighted else spread[i]
            residual[i] = b[i] - y[i]
            spread[i] = 0
        return m
    touched = 0
    for e in range(start, stop):
        i = indices[e]
        if spread[i] != 0:
            move[touched] = weights[i] * spread[i] if weighted else spread[i]
            residual[touched], places[touched] = b[i] - y[i], i
            spread[i] = 0
            touched += 1
    return touched


def _length(
    rule: int, descent: float, residual: Pointer, move: Pointer, count: int, threshold: float, tail: float
) -> float:
    """How many constant steps to take. `descent` is Re⟨ψ(residual), move⟩."""
    if rule == CONSTANT:
        return 1.0
    total = 0.0
    for i in range(count):
        total += square(move[i])
    if total == 0:
        return 1.0
    return (
        exact_length(residual, move, count, threshold, tail, descent / total)
        if rule == EXACT
        else descent / total
    )
