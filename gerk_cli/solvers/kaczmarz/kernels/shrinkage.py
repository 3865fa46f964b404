"""x = ∇f*(x*), as pieces of kernels. `shape` is the profile of a `PrimalMap`."""

import math
from typing import Any

from gerk_cli.compiled import Pointer
from gerk_cli.solvers.kaczmarz.kernels.lines import square

# What ∇f* takes the size of. With NOTHING, `dense_row_steps` takes x = x*, and `row_steps` leaves x alone.
NOTHING, PARTS, ENTRIES, GROUPS = range(4)


def shrink(v: Any, unit: int, shape: Any) -> Any:
    if isinstance(v, complex):
        if unit == PARTS:
            return complex(_shrink_real(v.real, shape), _shrink_real(v.imag, shape))
        factor = _factor(math.sqrt(square(v)), shape)
        return complex(factor * v.real, factor * v.imag)
    return _shrink_real(v.real, shape)


def shrink_group(
    dual: Pointer, x: Pointer, starts: Pointer, members: Pointer, group: int, shape: Any
) -> None:
    """`members` lists the entries, group after group."""
    total = 0.0
    for e in range(starts[group], starts[group + 1]):
        total += square(dual[members[e]])
    factor = _factor(math.sqrt(total), shape)
    for e in range(starts[group], starts[group + 1]):
        x[members[e]] = factor * dual[members[e]]


def _shrink_real(v: float, shape: Any) -> float:
    threshold, inner, outer = shape
    within = min(max(v, -threshold), threshold)
    return outer * (v - within) + inner * within


def _factor(size: float, shape: Any) -> float:
    threshold, inner, outer = shape
    return inner if size <= threshold else (outer * (size - threshold) + inner * threshold) / size
