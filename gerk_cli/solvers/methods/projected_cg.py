"""Minimise g*(b − Ax) within bounds and a sum, by conjugate gradients on the face where x lies.

As in Schwartz and Polak (1997), a trial step is projected before A sees it, so that many bounds change at once. For
least squares an iteration is one pass, and while no bound is met the iterates are those of CGLS.

    repeat
        g = Aᵀψ(b − Ax),   z = D⁻²g, projected onto the directions that x can take
        p = z + βd on the face,   with β such that p is conjugate to the last step d
        d = P(x + tp) − x                  t is the length that suited the last step
        s = argmin g*(b − Ax − s Ad)       as far as x + sd is feasible
        x = x + sd

The misfit is Huber's if the start has the parameters "eps" and "tau", each with an entry for every right-hand side.
"""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array, dots, ratios
from gerk_cli.functions import Misfit, ObjectiveSpec
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.response import Response
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.line_search import minimise


def projected_cg(A: Operator, spec: ObjectiveSpec, b: Array, start: Iterate) -> Iterator[Iterate]:
    region, given = Feasible(spec, A.survey().column_norms), start.parameters
    misfit = Misfit(given["eps"][:, None], given["tau"][:, None], A.paired) if "eps" in given else Misfit()

    def measured(x: Array, r: Array, g: Array, fit: Array | None, **state: Array) -> Iterate:
        measure = region.optimality(x, g, A.norms(misfit.weights(r) * b))
        state |= {"r": r, "g": g}
        return Iterate(
            x, measure, None, A.norms(r), fit, None if fit is None else g, measure == 0, given, state
        )

    def verified(x: Array, **state: Array) -> Iterate:
        fit, g = A.gradient(x, b, psi=misfit.psi)
        return measured(x, b - fit, g, fit, **state)

    it = start
    if it.optimality is None:
        x = region.nearest(it.x)
        yield (it := verified(x, d=0 * x, y=0 * x, t=np.ones(len(x))))
    while True:
        x, (r, g, d, y, t) = it.x, (it.recurrences[name] for name in "rgdyt")
        z, free = region.steepest(x, g)
        d = region.along(d, free)
        beta = np.nan_to_num(-dots(z, y) / dots(d, y), posinf=0.0, neginf=0.0)
        p = z + np.maximum(beta, 0)[:, None] * d
        d = region.step(x, t[:, None] * p)
        if (uphill := ~(dots(g, d) > 0)).any():
            d = np.where(uphill[:, None], region.step(x, t[:, None] * z), d)
        if misfit.quadratic:
            q, back = A.apply(d, Response())
            best = ratios(np.maximum(dots(g, d), 0), A.dots(q, q))
        else:
            q = A.forward(d)
            best = np.array(
                [
                    _length(A, Misfit(*row[:2], A.paired), *row[2:])
                    for row in zip(misfit.eps, misfit.tau, r, q, strict=True)
                ]
            )
        s = np.nan_to_num(np.minimum(best, region.room(x, d)), posinf=0.0)[:, None]
        x, t = region.moved(x, d, s), t * np.clip(best, 0.1, 10)
        if misfit.quadratic:
            it = measured(x, r - s * q, g + s * back, None, d=d, y=-back, t=t)
        else:
            it = verified(x, d=d, t=t)
            it = it.replace(recurrences=it.recurrences | {"y": g - it.gradient})
        yield (it := it.replace(exhausted=it.exhausted | (s[:, 0] == 0)))


def _length(A: Operator, misfit: Misfit, r: Array, q: Array) -> float:
    def slope(t: float) -> float:
        return -A.comm.dot(misfit.influence(r - t * q), q)

    first, curvature = slope(0.0), A.comm.dot(q, q)
    return minimise(slope, first, -first / curvature) if first < 0 < curvature else 0.0
