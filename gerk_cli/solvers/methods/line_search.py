"""The minimum of a convex function of one variable, from its slope alone."""

import math
from collections.abc import Callable

_FLAT = 1e-4
"""The share of the first slope that counts as none."""
_TRIES = 60


def minimise(slope: Callable[[float], float], first: float, guess: float) -> float:
    """A t > 0 at which the slope, which is `first` < 0 at t = 0, has all but vanished; 0 if none is in reach."""
    low, at_low, high, at_high = 0.0, first, math.inf, math.inf
    t, side = guess, 0
    for _ in range(_TRIES):
        value = slope(t)
        if abs(value) <= _FLAT * -first:
            return t
        if value < 0 and high == math.inf:
            secant = t - value * (t - low) / (value - at_low) if value > at_low else math.inf
            low, at_low, t = t, value, min(max(secant, 1.01 * t), 10 * t)
            continue
        # Regula falsi, where an end that stays twice in a row loses weight (Anderson and Björck).
        if value < 0:
            at_high *= _fade(value, at_low) if side < 0 else 1
            low, at_low, side = t, value, -1
        else:
            at_low *= _fade(value, at_high) if side > 0 else 1
            high, at_high, side = t, value, 1
        if high - low <= 1e-12 * high:
            break
        t = low + (high - low) * at_low / (at_low - at_high)
        if not low < t < high:
            t = (low + high) / 2
    return low if high < math.inf else 0.0


def _fade(value: float, before: float) -> float:
    return max(1 - value / before, 0.1) if abs(value) < abs(before) else 0.5
