"""Minimise G(b − Ax) + αR(x) on a working set of columns, which a pass over A checks (Massias, Gramfort, Salmon 2018).

    g = Aᴴψ(b − Ax)
    repeat
        W = the support of x, and the columns with the largest |g|          all columns unless R makes x sparse
        bring A_W or its Gram matrix into memory, and minimise there        one pass
        g = Aᴴψ(b − Ax)                                                     one pass
    until no column outside W has |g| > α

It ends early when a working set would be too large.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.semismooth_newton import minimise, newton_step
from gerk_cli.solvers.penalised.columns import Columns, Grams, Held, missing, widened
from gerk_cli.solvers.penalised.models import Model
from gerk_cli.solvers.penalised.subproblem import Subproblem, measured, response
from gerk_cli.solvers.stopping import SAFETY

_MARGIN = 1e-2
"""The solves in memory go this far below the tolerance."""


def working_set(
    A: Operator,
    columns: Columns,
    subproblems: Sequence[Subproblem],
    tol: float,
    widest: float,
    b: Array,
    start: Iterate,
) -> Iterator[Iterate]:
    subs, it = [subproblems[row] for row in start.rhs], start
    if it.optimality is None:
        it = measured(A, subs, it)
        unknown = np.where(it.optimality > 0, np.inf, 0.0)
        it = it.replace(error=unknown, recurrences={"chosen": it.x != 0, "complete": np.zeros(len(b), bool)})
        yield it
    while True:
        chosen, complete = it.recurrences["chosen"].copy(), it.recurrences["complete"]
        for row in np.flatnonzero(~complete).tolist():
            chosen[row] = widened(subs[row].penalty, it.x[row], it.gradient[row], chosen[row])
        if chosen.sum(axis=1).max() > widest or not columns.fits(chosen):
            return
        source = columns.fetch(chosen, again=complete.all())
        before, x = it, np.zeros_like(it.x)
        with columns.solving(chosen):
            for row, (sub, own) in enumerate(zip(subs, map(np.flatnonzero, chosen), strict=True)):
                model = _model(source, sub, own, it.x[row], it.gradient[row])
                x[row, own] = minimise(model, sub.penalty.on(own), it.x[row, own], _MARGIN * tol, A.observer)
        fit, gradient = A.apply(x, response(subs))
        it = measured(A, subs, Iterate(x, fit=fit, gradient=gradient))
        with columns.solving(chosen):
            each = zip(subs, chosen, x, gradient, it.optimality, strict=True)
            errors = np.array([_error(source, tol, *row) for row in each])
        worst, earlier = np.maximum(errors, it.optimality), np.maximum(before.error, before.optimality)
        recurrences = {"chosen": chosen, "complete": np.isfinite(errors)}
        it = it.replace(error=errors, exhausted=complete & ~(worst < earlier / 2), recurrences=recurrences)
        yield it


def _model(source: Held | Grams, sub: Subproblem, own: Array, x: Array, gradient: Array) -> Model:
    return source.model(sub, np.searchsorted(source.numbers, own)).corrected(x[own], gradient[own])


def _error(
    source: Held | Grams,
    tol: float,
    sub: Subproblem,
    chosen: Array,
    x: Array,
    gradient: Array,
    measure: float,
) -> float:
    """The size of the next Newton step; infinite while a column is missing."""
    at_floor = measure <= optimality.floor(len(x))
    if missing(sub.penalty, gradient, chosen) and not at_floor:
        return np.inf
    own = np.flatnonzero(chosen)
    model, penalty, x = _model(source, sub, own, x, gradient), sub.penalty.on(own), x[None, own]

    def size(least_norm: bool) -> float:
        step = newton_step(model, penalty, x[0], gradient[own], least_norm)
        error = SAFETY * optimality.distance(step[None], x, model.D)
        error = optimality.unless_negligible(error, np.array([measure]), x, model.D, np.array([model.size]))
        return float(np.fmin(error[0], 1.0))

    # Where many x are optimal, as with equal columns, rounding errors send the plain step along them.
    return error if (error := size(False)) <= tol else size(True)
