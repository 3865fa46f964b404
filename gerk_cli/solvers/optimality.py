"""The measures of `--stop optimality`, for blocks. None depends on the units of A, of b or of single columns.

D holds the column norms of A, and ψ is the misfit's influence.
"""

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, ratios, reciprocal

ROUNDING = 4 * EPS
"""A measure this small is rounding error."""
_NEGLIGIBLE = 1e-9
"""An x that explains less of b than this share needs no relative accuracy."""


def floor(n: int) -> float:
    """A measure over n columns that rounding alone may keep from falling further."""
    return ROUNDING * max(25, n**0.5)


def misfit_gradient(gradient: Array, x: Array, D: Array, size: Array) -> Array:
    """Stage 1: ‖D⁻¹Aᴴψ(b − Ax)‖ / (`size` + ‖Dx‖), where `size` is ‖b‖ with outliers counting as in the fit."""
    return ratios(norms(gradient * reciprocal(D)), size + norms(D * x))


def feasibility(gap: Array, x: Array, D: Array, size: Array) -> Array:
    """Stage 2: ‖Ax − ŷ‖ / (‖ŷ‖ + ‖Dx‖), where `gap` is the numerator and `size` is ‖ŷ‖."""
    return ratios(gap, size + norms(D * x))


def distance(step: Array, x: Array, D: Array | None) -> Array:
    """The size of a step beside x: in the user's units or with columns of equal norm, whichever is larger."""
    plain = ratios(norms(step), norms(x))
    return plain if D is None else np.maximum(plain, ratios(norms(D * step), norms(D * x)))


def unless_negligible(error: Array | float, measure: Array, x: Array, D: Array, size: Array) -> Array:
    """The error, or 0 where A explains nothing of b, so that x can only be rounding error."""
    at_floor = measure <= floor(len(D))
    return np.where(
        at_floor & (norms(D * x) <= _NEGLIGIBLE * size) if at_floor.any() else at_floor, 0.0, error
    )
