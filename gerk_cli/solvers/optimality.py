"""The measures of `--stop optimality`. None of them depends on the units of A, of b or of single columns.

D holds the column norms of A, and ψ is the misfit's influence.
"""

from gerk_cli.arrays import EPS, Array, norm, ratio, reciprocal
from gerk_cli.functions import Misfit
from gerk_cli.system.communicator import Communicator

ROUNDING = 4 * EPS
"""A measure this small is rounding error."""
_BALANCE = 1e-5


def floor(n: int) -> float:
    """A measure over n columns that rounding alone may keep from falling further."""
    return ROUNDING * max(25, n**0.5)


def data_size(comm: Communicator, misfit: Misfit, b: Array, residual: Array) -> float:
    """‖b‖, with outliers counting as little as they do in the fit."""
    return comm.norm(b if misfit.quadratic else misfit.weights(residual) * b)


def _pull(gradient: Array, column_norms: Array) -> float:
    return norm(gradient / column_norms if column_norms.min() else gradient * reciprocal(column_norms))


def misfit_gradient(gradient: Array, x: Array, column_norms: Array, size: float) -> float:
    """Stage 1: ‖D⁻¹Aᴴψ(b − ŷ)‖ / (`data_size` + ‖Dx‖), where `gradient` is Aᴴψ(b − ŷ)."""
    return ratio(_pull(gradient, column_norms), size + norm(column_norms * x))


def balanced(
    gradient: Array, x: Array, column_norms: Array, size: float, misfit: Misfit, tol: float = 0.0
) -> bool:
    """Whether the pulls of the rows cancel.

    No row pulls with much more than ε, so with a small ε `misfit_gradient` is small everywhere.
    """
    pull = _pull(gradient, column_norms)
    return pull <= max(_BALANCE, tol) * misfit.eps * len(x) ** 0.5 or misfit_gradient(
        gradient, x, column_norms, size
    ) <= floor(len(x))


def feasibility(gap: float, fit_norm: float, x: Array, column_norms: Array) -> float:
    """Stage 2: ‖Ax − ŷ‖ / (‖ŷ‖ + ‖Dx‖), where `gap` is the numerator."""
    return ratio(gap, fit_norm + norm(column_norms * x))
