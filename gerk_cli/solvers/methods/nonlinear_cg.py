"""Minimise Huber's misfit g*(b − Ax) by preconditioned nonlinear conjugate gradients (Polak and Ribière 1969).

repeat
    g = Aᴴψ(b − Ax),   z = Mg
    p = z + max(0, ⟨z, g − g₋⟩ / ⟨z₋, g₋⟩) p
    t = argmin g*(b − Ax − t Ap)
    x = x + tp
"""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array, dots, ratios
from gerk_cli.functions import Misfit
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.line_search import minimise


def nonlinear_cg(A: Operator, M: Preconditioner, b: Array, start: Iterate) -> Iterator[Iterate]:
    eps, tau, D = start.parameters["eps"], start.parameters["tau"], A.survey().column_norms
    misfit = Misfit(eps[:, None], tau[:, None])

    def measured(x: Array, before: Iterate | None) -> Iterate:
        fit, g = A.gradient(x, b, psi=misfit.psi)
        z = p = M(g)
        if before is not None:
            beta = ratios(np.maximum(dots(z, g - before.gradient), 0), before.recurrences["gamma"])
            p = z + beta[:, None] * before.recurrences["p"]
        measure = optimality.misfit_gradient(g, x, D, A.norms(misfit.weights(b - fit) * b))
        state = {"p": p, "gamma": dots(z, g)}
        return Iterate(x, measure, None, A.norms(b - fit), fit, g, measure == 0, start.parameters, state)

    it = start
    if it.optimality is None:
        yield (it := measured(start.x, None))
    while True:
        p = it.recurrences["p"]
        t = [
            _length(A, Misfit(*each[:2]), *each[2:])
            for each in zip(eps, tau, b - it.fit, A.forward(p), strict=True)
        ]
        yield (it := measured(it.x + np.array(t)[:, None] * p, it))


def _length(A: Operator, misfit: Misfit, r: Array, q: Array) -> float:
    def slope(t: float) -> float:
        return -A.comm.dot(misfit.influence(r - t * q), q)

    first, curvature = slope(0.0), A.comm.dot(q, q)
    return minimise(slope, first, -first / curvature) if first < 0 < curvature else 0.0
