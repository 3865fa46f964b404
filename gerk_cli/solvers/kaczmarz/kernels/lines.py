"""Pieces of kernels that work on one line of a tile: a row of A, or a row of Aᵀ.

A line is the entries `start` to `stop` of `values`. If `sparse`, `indices` holds their places in a vector.
"""

from typing import Any

from gerk_cli.compiled import Pointer


def square(v: Any) -> float:
    return v.real * v.real + v.imag * v.imag


def wide_square(v: Any) -> float:
    """The factor 1.0 widens single precision."""
    return square(1.0 * v.real) + square(1.0 * v.imag)


def line_start(pointers: Pointer, sparse: bool, length: int, line: int) -> int:
    return pointers[line] if sparse else line * length


def dot_and_square(
    values: Pointer, indices: Pointer, sparse: bool, start: int, stop: int, v: Pointer
) -> tuple[Any, float]:
    """Σ aⱼvⱼ and ‖a‖²."""
    total, size = 0.0, 0.0
    if sparse:
        for e in range(start, stop):
            total += values[e] * v[indices[e]]
            size += wide_square(values[e])
    else:
        for j in range(stop - start):
            total += values[start + j] * v[j]
            size += wide_square(values[start + j])
    return total, size


def add_line(
    values: Pointer, indices: Pointer, sparse: bool, start: int, stop: int, c: Any, v: Pointer
) -> None:
    """v += c · a"""
    if sparse:
        for e in range(start, stop):
            v[indices[e]] += c * values[e]
    else:
        for j in range(stop - start):
            v[j] += c * values[start + j]


def add_conjugate_line(
    values: Pointer, indices: Pointer, sparse: bool, start: int, stop: int, c: Any, v: Pointer
) -> None:
    """v += c · ā"""
    if sparse:
        for e in range(start, stop):
            v[indices[e]] += c * values[e].conjugate()
    else:
        for j in range(stop - start):
            v[j] += c * values[start + j].conjugate()
