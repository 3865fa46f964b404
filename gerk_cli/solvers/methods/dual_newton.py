"""Minimise the dual φ of stage 2 by semismooth Newton steps, for an A that is dense and in memory.

Qi and Sun (1993), damped as by Levenberg and Marquardt, since the Hessian is singular for a sparse x.

    repeat
        x = ∇f*(v),   h = −∇φ(y),   J = the derivative of ∇f* at v
        solve  (A J Aᴴ + (δ/‖y‖)(I − yyᴴ/‖y‖²) + d²I + μ diag(AAᴴ)) p = h
        t = argmin φ(y + tp)
        y = y + tp,   v = v + t Aᴴp
        lower μ if t is about 1 or more, and raise it if t is small
"""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import EPS, Array, dot
from gerk_cli.operators.dense import Dense
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.dual import Dual

_FIRST_DAMPING, _LEAST_DAMPING, _FACTOR = 0.1, 50 * EPS, 4.0
_SHORT, _FULL = 0.3, 0.8
"""Step lengths below which the model is poor, and from which it is good."""


def step_flop(rows: int, n: int) -> float:
    return 2 * rows**2 * n + rows**3 + 500 * rows * n


def step_bytes(rows: int, n: int) -> int:
    """For real sizes; a complex matrix counts as one of twice the rows and columns."""
    return 8 * rows * (10 * n + 3 * rows)


def dual_newton(dual: Dual, target: Array, start: Iterate, near: bool = False) -> Iterator[Iterate]:
    """From a start that is `near` the optimum, μ begins at the size of h (Fan and Yuan 2005)."""
    it, rhs = start, start.rhs
    if it.optimality is None:
        point = dual.at(rhs, target, it.parameters["y"], it.parameters["v"])
        first = np.clip(point.iterate.optimality, _LEAST_DAMPING if near else _FIRST_DAMPING, _FIRST_DAMPING)
        state = {"h": point.h, "shift": point.shift, "mu": first}
        yield (it := point.iterate.replace(recurrences=state))
    while True:
        y, v, (h, shift, mu) = (
            it.parameters["y"],
            it.parameters["v"],
            map(it.recurrences.get, ("h", "shift", "mu")),
        )
        assert h is not None and shift is not None and mu is not None
        p = np.array([_direction(dual, *each) for each in zip(rhs, y, v, h, shift, mu, strict=True)])
        image = dual.A.adjoint(p)
        t = dual.lengths(rhs, it, h, p, image)
        point = dual.at(rhs, target, y + t[:, None] * p, v + t[:, None] * image)
        lowered = np.maximum(mu / np.where(t < _FULL, 1, _FACTOR * np.minimum(t, _FACTOR)), _LEAST_DAMPING)
        state = {
            "h": point.h,
            "shift": point.shift,
            "mu": np.where(t < _SHORT, np.minimum(_FACTOR * mu, 1), lowered),
        }
        yield (it := point.iterate.replace(exhausted=(t == 0) & (mu == 1), recurrences=state))


def _direction(dual: Dual, rhs: int, y: Array, v: Array, h: Array, shift: float, mu: float) -> Array:
    """J is linear over the reals only, so complex vectors count as real ones of twice the length."""
    assert isinstance(dual.A, Dense)
    objective, rows, squares = dual.objectives[rhs], dual.A.matrix.conj(), dual.A.survey().row_norms ** 2
    if dual.noise[rhs] and not y.any():
        return h
    if np.iscomplexobj(v):
        rows, squares = np.stack([rows, 1j * rows], axis=1).reshape(-1, len(v)), np.repeat(squares, 2)
    rows = np.ascontiguousarray(rows)
    moved = objective.derivative(v, rows).view(float)
    used = moved.any(axis=0)
    hessian = moved[:, used] @ rows.view(float)[:, used].T
    if dual.noise[rhs]:
        hessian -= (shift - dual.damp**2) / dot(y, y) * np.outer(y.view(float), y.view(float))
    hessian[np.diag_indices(len(rows))] += shift + mu * objective.lipschitz * squares
    scale = 1 / np.sqrt(objective.lipschitz * squares + shift)
    hessian *= scale * scale[:, None]
    try:
        return (scale * np.linalg.solve(hessian, scale * h.view(float))).view(v.dtype)
    except np.linalg.LinAlgError:
        return h
