"""Minimise ‖b − Ax‖ with a factor, by iterative refinement of the augmented system r + Ax = b, Aᴴr = 0.

Björck (1967). With r as an unknown of its own and residuals in higher precision, it reaches the exact solution for
the stored numbers wherever the factor has any correct digit: also with heavy rows, or a large r and a large condition.

    solve for (r, x) with the factor
    repeat
        f = b − r − Ax,   g = −Aᴴr              from the second time on in twice the precision
        solve  δr + A δx = f,  Aᴴδr = g  with the factor
        r = r + δr,   x = x + δx
"""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.compensated import augmented_residuals
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.stopping import SAFETY


def refinement(A: Operator, M: Preconditioner, b: Array, start: Iterate) -> Iterator[Iterate]:
    """A factor that solves the augmented system starts from its own solution, and any other from `start`."""
    D, size = A.survey().column_norms, A.norms(b)

    def seminormal(f: Array, g: Array) -> tuple[Array, Array]:
        dx = M(A.adjoint(f) - g)
        return f - A.forward(dx), dx

    solve = M.augmented or seminormal

    def measured(x: Array, r: Array | None, precise: bool, before: Array | float) -> Iterate:
        fit, gradient = A.gradient(x, b)
        r = b - fit if r is None else r
        f, g = augmented_residuals(A, b, r, x) if precise else (b - r - fit, A.adjoint(r))
        dr, dx = solve(f, -g)
        measure = optimality.misfit_gradient(gradient, x, D, size)
        error = optimality.unless_negligible(SAFETY * optimality.distance(dx, x, D), measure, x, D, size)
        state = {"r": r, "dr": dr, "dx": dx, "error": error if precise else np.full(len(x), np.inf)}
        return Iterate(x, measure, error, A.norms(b - fit), fit, gradient, ~(error <= before / 2), {}, state)

    it = start
    if it.optimality is None:
        r, x = M.augmented(b, np.zeros_like(start.x)) if M.augmented else (None, start.x)
        yield (it := measured(x, r, not M.augmented, np.inf))
    while True:
        state = it.recurrences
        yield (it := measured(it.x + state["dx"], state["r"] + state["dr"], True, state["error"]))
