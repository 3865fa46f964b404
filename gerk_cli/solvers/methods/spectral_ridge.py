"""Minimise ‖b − Ax‖² + α‖x‖² with an α for each right-hand side, from the singular values σ and vectors V of A.

repeat
    g = Aᴴ(b − Ax) − αx
    x = x + V (σ² + α)⁻¹ Vᴴg + (g − VVᴴg)/α          a Newton step, which is also the estimate of the error
"""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array, multiply
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.stopping import SAFETY


def spectral_ridge(A: Operator, squares: Array, Vh: Array, b: Array, start: Iterate) -> Iterator[Iterate]:
    alpha, D, size, it = start.parameters["alpha"][:, None], A.survey().column_norms, A.norms(b), start
    while True:
        x = it.x + it.recurrences.get("step", 0)
        fit, gradient = A.gradient(x, b)
        gradient -= alpha * x
        inside = multiply(gradient, Vh.T)
        step = multiply(inside / (squares + alpha), Vh.conj())
        if len(Vh) < A.n:
            step += (gradient - multiply(inside, Vh.conj())) / alpha
        measure = optimality.misfit_gradient(gradient, x, np.sqrt(D**2 + alpha), size)
        error = optimality.unless_negligible(SAFETY * optimality.distance(step, x, D), measure, x, D, size)
        exhausted = np.zeros(len(b), bool) if it.error is None else ~(error < it.error / 2)
        it = Iterate(
            x, measure, error, A.norms(b - fit), fit, None, exhausted, start.parameters, {"step": step}
        )
        yield it
