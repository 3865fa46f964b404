"""Minimise ‖b − Ax‖ for a small A and many b, by corrected seminormal equations (Björck 1996, section 6.6.5).

With (AᴴA)⁺ = TTᴴ, the columns of Q = AT are an orthonormal basis of range(A). Each line is a matrix product.

    x = T Qᴴb
    repeat
        r = b − Ax
        x = x + TTᴴ Aᴴr
"""

from collections.abc import Iterator

from gerk_cli.arrays import Array, multiply, norms
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.stopping import SAFETY


def iterates(A: Array, T: Array, Q: Array, D: Array, b: Array) -> Iterator[Iterate]:
    """`T` has a row for each column of Q. D holds the column norms of A."""
    x, size = multiply(multiply(b, Q.conj()), T), norms(b)
    while True:
        fit = multiply(x, A.T)
        r = b - fit
        gradient = multiply(r, A.conj())
        step = multiply(multiply(gradient, T.conj().T), T)
        measure = optimality.misfit_gradient(gradient, x, D, size)
        error = optimality.unless_negligible(SAFETY * optimality.distance(step, x, D), measure, x, D, size)
        yield Iterate(x, measure, error, norms(r), fit)
        x = x + step
