"""The diagonal of a generalised inverse of AᴴA. It is that of (AᴴA)⁺ wherever the data determines x.

Projecting the weak directions out of a shifted inverse would cancel. So as many columns are left out instead.

    J = the columns in which the weak directions are largest, by pivoted QR
    F₀ = the inverse of the Gram matrix of the other columns;  its diagonal comes by selected inversion
    W = the unit vectors of J, less what F₀ explains of their images;  AW = UΣVᴴ
    add the diagonal of WVΣ⁻²VᴴWᴴ, without the null vectors
"""

import numpy as np
import scipy.linalg

from gerk_cli.arrays import EPS, Array
from gerk_cli.operators.wrappers import Scaled
from gerk_cli.preconditioners.sparse import weak
from gerk_cli.preconditioners.sparse.analysis import spare_bytes
from gerk_cli.preconditioners.sparse.normal import NormalEquations, with_rows
from gerk_cli.preconditioners.sparse.selected_inverse import inverse_diagonal

_LEFT_OUT = EPS**-2
"""A shift that takes a column out of the factor, and keeps the pattern."""


def variances(equations: NormalEquations, directions: Array, kept: int) -> Array | None:
    """`kept` of the weak `directions` are not null. None if a second factor and its copies do not fit."""
    A = equations.A
    nbytes = equations.nbytes + 2 * equations.kept_bytes + len(directions) * weak.direction_bytes(A)
    if nbytes > spare_bytes(A):
        return None
    with A.workspace.borrow("the standard errors", nbytes):
        gram, rows, scale = equations.scaled(*equations.gram())
        units = _units(directions)
        factor = equations.superlu(gram, _LEFT_OUT * units.sum(axis=0) + (scale == 0))
        solve = equations.unordered(factor.solve)
        diagonal = inverse_diagonal(factor.lower(), factor.pivots(), A.observer.check)[equations.places]
        if len(rows):
            images = solve(rows.conj())
            amounts = np.linalg.solve(np.eye(len(rows)) + rows @ images.T, images.conj())
            diagonal -= (images * amounts).real.sum(axis=0)
        if kept:
            scaled = Scaled(A, scale)
            values, vectors = weak.singular_directions(
                scaled, weak.separated(scaled, with_rows(solve, rows), units)
            )
            diagonal += (np.abs(vectors[:kept] / values[:kept, None]) ** 2).sum(axis=0)
    return scale**2 * diagonal


def _units(directions: Array) -> Array:
    units = np.zeros(directions.shape)
    if count := len(directions):
        units[np.arange(count), scipy.linalg.qr(directions, mode="r", pivoting=True)[1][:count]] = 1
    return units
