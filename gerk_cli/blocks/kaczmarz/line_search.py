"""ψ = ∇g*/L and the exact line search on g*, as pieces of kernels."""

import math
from typing import Any

from gerk_cli.blocks.kaczmarz.lines import square
from gerk_cli.compiled import Pointer, reordering_kernel

_TRIALS = 100
_ACCURACY = 1e-11
_GROWTH = 8.0


def influence(r: Any, knee: float, leak: float) -> Any:
    """ψ(r), for a finite knee."""
    if isinstance(r, complex):
        return (leak + (1 - leak) * knee / max(math.sqrt(square(r)), knee)) * r
    return (1 - leak) * min(max(r.real, -knee), knee) + leak * r.real


def exact_length(
    residual: Pointer, move: Pointer, count: int, knee: float, leak: float, least: float
) -> float:
    """The t that minimises g*(residual − t · move), by Newton's method in a bracket from `least` up."""
    low, high, t = least, math.inf, least
    for _ in range(_TRIALS):
        descent, curvature = _derivatives(residual, move, count, knee, leak, t)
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
    residual: Pointer, move: Pointer, count: int, knee: float, leak: float, t: float
) -> tuple[float, float]:
    """−φ′(t) and φ″(t) for φ(t) = g*(residual − t · move) / L."""
    descent, curvature = 0.0, 0.0
    for i in range(count):
        r, d = residual[i] - t * move[i], move[i]
        size = math.sqrt(square(r)) if isinstance(r, complex) else abs(r.real)
        inverse = 1 / max(size, knee)
        soft = (1 - leak) * knee * inverse
        radial = r.real * d.real + r.imag * d.imag
        descent += (leak + soft) * radial
        across = square(d) - (square(radial * inverse) if size > knee else 0.0)
        curvature += leak * square(d) + soft * max(across, 0.0)
    return descent, curvature


@reordering_kernel
def search(residual: Pointer, move: Pointer, count: int, knee: float, leak: float, length: Pointer) -> int:
    """Replaces the lower bound in `length` by the exact step length."""
    length[0] = exact_length(residual, move, count, knee, leak, length[0])
    return 0
