"""Minimise G(b − Ax) + αR(x) by accelerated proximal gradient steps, one pass each, for any size of A and of x.

FISTA (Beck and Teboulle 2009), with the restart of O'Donoghue and Candès (2015). Steps are scaled by the column norms.
L is the largest curvature that they have met, which for a sparse x lies far below ‖A‖².

    repeat
        x₊ = P(Lq y + Aᴴψ(b − Ay))                        with P the proximal map for Lq
        t = 1 if the step from y to x₊ runs against x₊ − x
        t₊ = (1 + √(1 + 4t²))/2,   y₊ = x₊ + (t − 1)/t₊ (x₊ − x)
        if ‖A(y₊ − y)‖² > L ‖y₊ − y‖²_q:  raise L, and take the step again with t = 1
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gerk_cli.arrays import EPS, Array, dots, norms, ratios
from gerk_cli.functions.penalty import Proximal
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.penalised.subproblem import Subproblem, column_scales, measured, response, row_vectors

_GROWTH = 1.2
"""L goes this far beyond a curvature that exceeded it."""
_ROUNDING = 1e3 * EPS
"""A step that changes Ay by less than this share shows no curvature."""


def step_bytes(A: Operator, itemsize: int) -> int:
    """What a step holds for each subproblem."""
    return (14 * A.n + (row_vectors(A) + 3) * A.rows) * itemsize


def proximal_gradient(
    A: Operator, subproblems: Sequence[Subproblem], b: Array, start: Iterate
) -> Iterator[Iterate]:
    subs, D = [subproblems[row] for row in start.rhs], column_scales(A)
    asked, q = response(subs), np.array([sub.penalty.metric(D) for sub in subs])
    sizes = A.norms(asked(None))
    if start.optimality is None:
        start = measured(A, subs, start)
        state = {"y": start.x, "image": start.fit, "back": start.gradient, "t": np.ones(len(b))}
        start = start.replace(error=np.where(start.optimality > 0, np.nan, 0.0), recurrences=state)
        yield start
    x, L = start.x, start.parameters["curvature"]
    y, image, back, t = (start.recurrences[name] for name in ("y", "image", "back", "t"))
    while True:
        Lq = L[:, None] * q
        new = np.array([Proximal(sub.penalty, Lq[i])(Lq[i] * y[i] + back[i]) for i, sub in enumerate(subs)])
        measure = ratios(norms(Lq / D * (new - y)), sizes + norms(D * new))
        t = np.where(dots(q * (new - y), new - x) < 0, 1.0, t)
        next_t = (1 + np.sqrt(1 + 4 * t**2)) / 2
        ahead = new + ((t - 1) / next_t)[:, None] * (new - x)
        next_image, next_back = A.apply(ahead, asked)
        change = A.norms(next_image - image)
        curvature = ratios(change**2, dots(ahead - y, q * (ahead - y)))
        fails = (curvature > L) & (change > _ROUNDING * norms(D * ahead))
        L, t = np.where(fails, _GROWTH * curvature, L), np.where(fails, 1.0, next_t)
        x, y = np.where(fails[:, None], x, new), np.where(fails[:, None], y, ahead)
        image, back = np.where(fails[:, None], image, next_image), np.where(fails[:, None], back, next_back)
        state = {"y": y, "image": image, "back": back, "t": t}
        yield Iterate(x, measure, None, A.norms(b - image), parameters={"curvature": L}, recurrences=state)
