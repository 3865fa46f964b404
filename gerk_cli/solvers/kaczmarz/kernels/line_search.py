"""ψ = ∇g*/L and the exact line search on g*, as pieces of kernels."""

import math
from typing import Any

from gerk_cli.compiled import Pointer, reordering_kernel
from gerk_cli.solvers.kaczmarz.kernels.lines import square

_TRIALS = 100
_ACCURACY = 1e-11
_GROWTH = 8.0


def influence(r: Any, threshold: float, tail: float) -> Any:
    """ψ(r), for a finite threshold."""
    if isinstance(r, complex):
        return (tail + (1 - tail) * threshold / max(math.sqrt(square(r)), threshold)) * r
    return (1 - tail) * min(max(r.real, -threshold), threshold) + tail * r.real


def exact_length(
    residual: Pointer, move: Pointer, count: int, threshold: float, tail: float, least: float
) -> float:
    """The t that minimises g*(residual − t · move), by Newton's method in a bracket from `least` up."""
    low, high, t = least, math.inf, least
    for _ in range(_TRIALS):
        descent, curvature = _derivatives(residual, move, count, threshold, tail, t)
        if descent > 0:
            low = t
        else:
            high = t
        newton = t + descent / curvature if curvature > 0 else math.inf
        if abs(newton - t) <= _ACCURACY * t or high - low <= _ACCURACY * t:
            return t
        t = min(newton, _GROWTH * t) if low < newton < high or high == math.inf else (low + high) / 2
    return low


def _derivatives(
    residual: Pointer, move: Pointer, count: int, threshold: float, tail: float, t: float
) -> tuple[float, float]:
    """−φ′(t) and φ″(t) for φ(t) = g*(residual − t · move) / L."""
    descent, curvature = 0.0, 0.0
    for i in range(count):
        r, d = residual[i] - t * move[i], move[i]
        size = math.sqrt(square(r)) if isinstance(r, complex) else abs(r.real)
        inverse = 1 / max(size, threshold)
        soft = (1 - tail) * threshold * inverse
        radial = r.real * d.real + r.imag * d.imag
        descent += (tail + soft) * radial
        across = square(d) - (square(radial * inverse) if size > threshold else 0.0)
        curvature += tail * square(d) + soft * max(across, 0.0)
    return descent, curvature


@reordering_kernel
def search(
    residual: Pointer, move: Pointer, count: int, threshold: float, tail: float, length: Pointer
) -> int:
    """Replaces the lower bound in `length` by the exact step length."""
    length[0] = exact_length(residual, move, count, threshold, tail, length[0])
    return 0
