"""Minimise Huber's misfit g*(b − Ax) by preconditioned nonlinear conjugate gradients (Hestenes and Stiefel's rule).

A pass makes a trial step p, and gives both Ap and the gradient there. The gradient is linear along the step but for the
rows that cross ε, so that at the best length seldom needs a pass of its own.

    repeat
        q = Ap,   g₁ = Aᴴψ(r − q)                one pass
        t = argmin g*(r − tq)                    on vectors alone
        x = x + tp,   r = r − tq
        g = g + t (g₁ − g)                       if few rows crossed ε; else t = 1 if that is near; else a second pass
        p = λ (Mg + βp)                          λ is the length that suited the last step

The parameters are "eps" and "tau". The former may change between any two iterations.
"""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array, dots, ratios
from gerk_cli.functions import Misfit
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.response import Response
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.line_search import minimise

_DRIFT = 0.3
"""The error that interpolation may leave in ψ, as a share of its change along the step."""
_NEAR, _FAR = 0.6, 3.0
"""While the best length lies between these, the trial step itself has over half of its gain."""


def nonlinear_cg(A: Operator, M: Preconditioner, b: Array, start: Iterate) -> Iterator[Iterate]:
    eps, D = start.parameters["eps"], A.survey().column_norms
    misfit = Misfit(eps[:, None], start.parameters["tau"][:, None], A.paired)

    def measured(x: Array, r: Array, g: Array, **state: Array) -> Iterate:
        sizes = [A.comm.norm(_row(misfit, rhs).weights(r[rhs]) * b[rhs]) for rhs in range(len(b))]
        measure = optimality.misfit_gradient(g, x, D, np.array(sizes))
        state |= {"r": r, "g": g, "eps": eps}
        return Iterate(x, measure, None, A.norms(r), None, None, measure == 0, start.parameters, state)

    it = start
    if it.optimality is None:
        fit, g = (it.fit, it.gradient) if it.gradient is not None else A.gradient(it.x, b, psi=misfit.psi)
        first = measured(it.x, b - fit, g, p=0 * g, y=0 * g, length=np.ones(len(b)), drift=np.zeros(len(b)))
        yield (it := first.replace(fit=fit, gradient=g))
    while True:
        r, g, p, y, length, drift = (it.recurrences[name] for name in ("r", "g", "p", "y", "length", "drift"))
        p = length[:, None] * _direction(g, M(g), p, y)
        q, tried = A.gradient(p, r, psi=misfit.psi)
        drift = np.where(it.recurrences["eps"] == eps, drift, np.inf)
        searches = [_search(A, _row(misfit, rhs), r[rhs], q[rhs], drift[rhs]) for rhs in range(len(b))]
        best, t, drift = np.transpose(searches)
        x, new = it.x + t[:, None] * p, tried + (t[:, None] - 1) * (tried - g)
        r = np.subtract(r, np.multiply(t[:, None], q, out=q), out=q)
        if (stale := np.isinf(drift)).any():
            new[stale] = A.apply(None, Response(r[stale], psi=_row(misfit, stale).psi))[1]
            drift[stale] = 0
        length = np.where(best > 0, length * np.clip(best, 0.1, 10), 1.0)
        yield (it := measured(x, r, new, p=t[:, None] * p, y=g - new, length=length, drift=drift))


def _direction(g: Array, z: Array, p: Array, y: Array) -> Array:
    """z + βp, conjugate to the last step p, along which the gradient fell by y. It is z where that is no descent."""
    curvature = dots(p, y)
    beta = np.where(curvature > 0, ratios(np.maximum(-dots(z, y), 0), curvature), 0)
    direction = z + beta[:, None] * p
    return np.where((dots(g, direction) > 0)[:, None], direction, z)


def _search(A: Operator, misfit: Misfit, r: Array, q: Array, drift: float) -> tuple[float, float, float]:
    """The best length, the one to take, and a bound on the error in the ψ behind the interpolated gradient.

    That bound is infinite where the gradient needs a pass.
    """
    before, tried = misfit.influence(r), misfit.influence(r - q)
    first = -A.comm.dot(before, q)
    if not first < 0:
        return 0.0, 0.0, np.inf

    def influence(t: float) -> Array:
        return tried if t == 1 else misfit.influence(r - t * q)

    t = minimise(lambda t: -A.comm.dot(influence(t), q), first, 1.0)
    if t and drift < np.inf:
        change = influence(t) - before
        drift = abs(1 - t) * drift + A.comm.norm(change - t * (tried - before))
        if drift <= _DRIFT * A.comm.norm(change):
            return t, t, drift
    return (t, 1.0, 0.0) if _NEAR <= t <= _FAR else (t, t, np.inf)


def _row(misfit: Misfit, rhs: int | Array) -> Misfit:
    return Misfit(misfit.eps[rhs], misfit.tau[rhs], misfit.paired)
