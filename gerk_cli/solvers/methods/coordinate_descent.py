"""The real lasso or elastic net within bounds, roughly, by cyclic coordinate descent on the Gram matrix.

Friedman, Hastie and Tibshirani (2010). A sweep costs far less than a Newton step on a large support, and a few dozen
of them do unless the columns are nearly dependent.

    g = c − Gx
    repeat, for each j
        z = clip(shrink(Gⱼⱼxⱼ + gⱼ, α) / (Gⱼⱼ + α/λ))
        g = g − (z − xⱼ) Gⱼ,   xⱼ = z
    until no step of a sweep has changed its gⱼ by more than a small share of α
"""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.compiled import Pointer, reordering_kernel
from gerk_cli.functions.penalty import Penalty, is_diagonal
from gerk_cli.solvers.penalised.models import GramModel
from gerk_cli.system.observer import Observer

_FEWEST_COLUMNS = 256
"""With no more, Newton steps cost less than loading the kernel."""
_SHARE = 1e-3
"""x then solves a problem in which the α of each column differs by about this share."""
_SWEEPS, _ROUNDS = 25, 16
"""Together they take about as long as Newton's method."""


def suits(penalty: Penalty, x: Array) -> bool:
    is_lasso = penalty.selects_columns and is_diagonal(penalty.spec, x)
    return is_lasso and len(x) > _FEWEST_COLUMNS


def descend(model: GramModel, penalty: Penalty, x: Array, observer: Observer) -> tuple[Array, bool]:
    """The new x, and whether it has settled."""
    spec, own = penalty.spec, slice(penalty.n)
    alphas, lower, upper = np.zeros(len(x)), np.full(len(x), -np.inf), np.full(len(x), np.inf)
    alphas[own], lower[own], upper[own] = penalty.alpha, spec.lower, spec.upper
    curvatures = model.G.diagonal() + alphas / (spec.lam or np.inf)
    x, gradient, least = x.copy(), model.gradient(x), _SHARE * penalty.alpha
    for _ in range(_ROUNDS):
        observer.check()
        if _sweeps(model.G, len(x), curvatures, alphas, lower, upper, least, x, gradient):
            return x, True
    return x, False


@reordering_kernel
def _sweeps(
    G: Pointer,
    n: int,
    curvatures: Pointer,
    alphas: Pointer,
    lower: Pointer,
    upper: Pointer,
    least: float,
    x: Pointer,
    gradient: Pointer,
) -> int:
    for _ in range(_SWEEPS):
        largest = 0.0
        for j in range(n):
            row = j * n
            u = G[row + j] * x[j] + gradient[j]
            shrunk = u - min(max(u, -alphas[j]), alphas[j])
            z = min(max(shrunk / curvatures[j] if curvatures[j] > 0 else 0.0, lower[j]), upper[j])
            step = z - x[j]
            if step != 0:
                x[j] = z
                largest = max(largest, abs(step) * curvatures[j])
                for i in range(n):
                    gradient[i] -= step * G[row + i]
        if largest <= least:
            return 1
    return 0
