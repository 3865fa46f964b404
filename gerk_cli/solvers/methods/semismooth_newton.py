"""Minimise G(b − Bx) + αR(x) in memory, by Newton's method on the fixed point of the proximal gradient step.

For the lasso this is the primal-dual active set method (Hintermüller, Ito and Kunisch 2002), and it ends exactly. It
converges only from nearby, so where it fails, steps of the proximal point method bring x closer.

    repeat
        u = qx + Bᴴψ(b − Bx),   J = P′(u)               with P the proximal map, and H the Hessian of the misfit
        solve  (I + J(H − q)) δ = P(u) − x              on the entries where J is not zero
        x = x + δ
"""

import numpy as np

from gerk_cli.arrays import Array, norm, ratio
from gerk_cli.functions.penalty import Penalty, Proximal
from gerk_cli.solvers import optimality
from gerk_cli.solvers.methods import coordinate_descent
from gerk_cli.solvers.methods.proximal_point import proximal_point, solve_moving
from gerk_cli.solvers.penalised.models import GramModel, Model
from gerk_cli.solvers.penalised.subproblem import proximal_step
from gerk_cli.system.observer import Observer

_MOST_STEPS = 8
_NEAR_ROUNDING = 1e-11
"""An optimality below this that no longer falls is the rounding error of an ill-conditioned step."""
_CHEAP_SUPPORT = 100
"""Up to this size, an exact x costs next to nothing."""
_SOFTNESS = 0.1
"""q in squared column norms. With less than 1, an entry that overshoots zero leaves rather than changing its sign."""
_STEP_SIZES = [10.0**power for power in (*range(1, 13), 12, 12, 12)]
"""Of the proximal point method, in units of a gradient step. The last is as much as float64 can resolve."""


def minimise(
    model: Model, penalty: Penalty, x: Array, tol: float, observer: Observer, rough: bool = False
) -> Array:
    """The minimiser to a relative error of `tol`, if rounding allows. A `rough` one may be that of a nearby α."""
    if isinstance(model, GramModel) and coordinate_descent.suits(penalty, x):
        x, settled = coordinate_descent.descend(model, penalty, x, observer)
        if settled and rough and np.count_nonzero(x) > _CHEAP_SUPPORT:
            return x
    if (found := _newton(model, penalty, x, tol, observer)) is not None:
        return found
    for size in _STEP_SIZES:
        x = proximal_point(model.rows(x), penalty, x, size, observer)
        if (found := _newton(model, penalty, x, tol, observer)) is not None:
            return found
    return x


def newton_step(model: Model, penalty: Penalty, x: Array, gradient: Array, least_norm: bool = False) -> Array:
    """δ. With `least_norm` it leaves out directions in which all x are equally good."""
    q = _SOFTNESS * penalty.metric(model.D)
    proximal, u = Proximal(penalty, q), q * x + gradient
    step, moving = proximal(u) - x, proximal.moving(u)
    wanted = step[moving]
    step[moving] = 0
    if step.any():
        wanted += proximal.derivative(u, (model.gradient(x + step) - gradient)[None])[0, moving]
    step[moving] = solve_moving(proximal, u, moving, model.hessian(x, moving), q, wanted, model.D, least_norm)
    return step


def _newton(model: Model, penalty: Penalty, x: Array, tol: float, observer: Observer) -> Array | None:
    """None unless it converges."""
    gradient, first, last = model.gradient(x), np.inf, np.inf
    # A step on a singular system makes x huge, so the optimality is measured against the x of the start.
    size = model.size + norm(model.D * x)
    for _ in range(_MOST_STEPS):
        observer.check()
        step = newton_step(model, penalty, x, gradient)
        x = x + step
        gradient = model.gradient(x)
        cleaned, length = proximal_step(penalty, x, gradient, model.D)
        measure = ratio(length, size)
        moved = optimality.distance(step[None], x[None], model.D)[0]
        stagnates = last / 2 <= measure <= _NEAR_ROUNDING
        if measure <= optimality.floor(len(x)) or stagnates or max(measure, moved) <= tol:
            return cleaned
        if not measure < first:
            return None
        first, last = (measure if first == np.inf else first), measure
    return None
