"""Array types and the vector arithmetic that every layer shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(np.float64).eps)
_RUN = 8192
"""BLAS wakes its threads for longer vectors, which takes longer than the sum."""


def dot(a: Array, b: Array) -> float:
    """Re⟨a, b⟩: the inner product of complex vectors taken as real ones."""
    if a.size <= _RUN:
        return float(np.vdot(a, b).real)
    a, b, whole = a.reshape(-1), b.reshape(-1), a.size - a.size % _RUN
    with np.errstate(all="ignore"):
        runs = np.vecdot(a[:whole].reshape(-1, _RUN), b[:whole].reshape(-1, _RUN))
        return float((runs.sum() + np.vdot(a[whole:], b[whole:])).real)


def norm(a: Array) -> float:
    """‖a‖₂, also where the squares would overflow or vanish."""
    square = dot(a, a)
    if 1e-280 < square < 1e280:
        return math.sqrt(square)
    peak = float(np.abs(a).max(initial=0.0))
    if peak < 1e-300 or not math.isfinite(peak):
        return peak
    return peak * math.sqrt(dot(a / peak, a / peak))


def ratio(top: float, bottom: float) -> float:
    """top / bottom for sizes, where 0 / 0 is 0."""
    return top / bottom if bottom else (math.inf if top else 0.0)


def reciprocal(a: Array) -> Array:
    """1 / a, with 0 where a is 0."""
    if a.min(initial=1) > 0:
        return 1.0 / a.astype(float, copy=False)
    return np.divide(1.0, a, out=np.zeros(a.shape), where=a != 0)


def adjoint(a: Array) -> Array:
    """The conjugate transpose of a matrix or of a stack of matrices; a view for real data."""
    return a.conj().swapaxes(-1, -2)


def multiply(vectors: Array, matrix: Array) -> Array:
    """vectors @ matrix, without making a complex copy of a real matrix."""
    if np.iscomplexobj(vectors) and not np.iscomplexobj(matrix):
        return np.ascontiguousarray(vectors.real) @ matrix + 1j * (
            np.ascontiguousarray(vectors.imag) @ matrix
        )
    return vectors @ matrix


def dots(a: Array, b: Array) -> Array:
    """Re⟨a, b⟩ for each row of two blocks."""
    if a.shape[1] <= _RUN:
        return np.vecdot(a, b).real
    return np.array([dot(one, other) for one, other in zip(a, b, strict=True)])


def norms(a: Array) -> Array:
    """‖a‖₂ for each row of a block, also where the squares would overflow or vanish."""
    with np.errstate(all="ignore"):
        sizes = np.sqrt(dots(a, a))
    extreme = np.flatnonzero(~((sizes > 1e-140) & (sizes < 1e140)))
    for row in extreme[a[extreme].any(axis=1)] if len(extreme) else ():
        sizes[row] = norm(a[row])
    return sizes


def ratios(top: Array, bottom: Array | float) -> Array:
    """top / bottom for sizes, where 0 / 0 is 0."""
    with np.errstate(all="ignore"):
        return np.where(top == 0, 0.0, top / bottom)


def per(vectors: Array, sizes: Array) -> Array:
    """Each row of a block over its size; zero where that is 0."""
    return vectors * reciprocal(sizes)[:, None]
