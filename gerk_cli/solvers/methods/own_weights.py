"""Minimise ‖W(b − Ax)‖, and then ‖x‖, for a small real A and many b, each with a diagonal W of its own.

Corrected seminormal equations (Björck 1996, section 6.6.5) in an orthonormal basis Q = AT of range(A), so that only
the condition of WQ is squared, and not that of A.

    for each distinct W
        factor G = QᵀW²Q by Cholesky with pivoting,   M = T G⁻ Tᵀ
        for each column j without a pivot, z = Teⱼ − M AᵀW²A Teⱼ lies in the null space of WA
    x = 0
    repeat
        x = x + M AᵀW²(b − Ax),   less its part along the z
"""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array, norms, reciprocal
from gerk_cli.operators.panels import spans
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods import cholesky_kernels as kernels
from gerk_cli.solvers.stopping import SAFETY

_LEAST_PIVOT = 1e-12
"""A smaller share of the first pivot may be rounding error. Whether its z is a null vector is then tested on A."""
_MOST_PRODUCTS = 1 << 20
"""Up to so many products of two columns of Q are kept, so that all G come from one matrix product."""
_MOST_IMAGES = 1 << 18
"""The entries of Az that are held at a time."""


class Range:
    """What all right-hand sides share. The rows of `T` span range(Aᵀ), and A takes them to orthonormal vectors."""

    def __init__(self, A: Array, T: Array, tolerance: float) -> None:
        """With rows and columns of even size, a vector that A shrinks by `tolerance` is a null vector."""
        self.A, self.T, self.Q, self.tolerance = A, T, A @ T.T, tolerance
        self.squares, self.even = A * A, A * reciprocal(norms(A))[:, None]
        self.even_norms = norms(self.even.T)
        self._lower = i, j = np.tril_indices(len(T))
        self._products = self.Q[:, i] * self.Q[:, j] if len(A) * len(i) <= _MOST_PRODUCTS else None

    def grams(self, weights: Array) -> Array:
        """The lower triangle of each G, row after row."""
        if self._products is not None:
            return (weights * weights) @ self._products
        return np.array([((self.Q.T * (w * w)) @ self.Q)[self._lower] for w in weights])


class Factors:
    """One for each of the distinct `weights`."""

    def __init__(self, space: Range, weights: Array) -> None:
        self.space, self.weights = space, weights
        count, r = len(weights), len(space.T)
        self._U, self.order = np.empty((count, r, r)), np.full((count, r), r)
        self.ranks = np.empty(count, np.int64)
        G = space.grams(weights)
        kernels.factor(G, count, r, _LEAST_PIVOT, self._U, self.order, self.ranks, np.empty(r))
        self.sure = np.ones(count, bool)
        """Where the rank has been confirmed."""
        self._null: list[tuple[Array, Array]] = []
        for rank in np.unique(self.ranks[self.ranks < r]):
            which = np.flatnonzero(self.ranks == rank)
            for part in spans(len(which), max(_MOST_IMAGES // ((r - rank) * len(space.A)), 1)):
                self._null.append((which[part], self._null_space(which[part], r - rank)))

    def solve(self, which: Array, g: Array) -> Array:
        """T G⁻ g, for g in the basis Q."""
        y = np.zeros(g.shape)
        kernels.solve(self._U, self.order, self.ranks, g.shape[1], which, len(g), g, y)
        return y @ self.space.T

    def project(self, which: Array, x: Array) -> Array:
        """Removes the part of x in the null space, in place."""
        for those, Z in self._null:
            rows = np.flatnonzero(np.isin(which, those))
            own = Z[np.searchsorted(those, which[rows])]
            x[rows] -= (own @ (x[rows, None, :] @ own).swapaxes(1, 2))[:, :, 0]
        return x

    def _null_space(self, which: Array, nullity: int) -> Array:
        """Orthonormal bases, each of the shape (n, nullity)."""
        space, r = self.space, len(self.space.T)
        free = np.ones((len(which), r + 1), bool)
        np.put_along_axis(free, self.order[which], False, axis=1)
        z, each = space.T[np.nonzero(free[:, :r])[1]], np.repeat(which, nullity)
        squares = self.weights[each] ** 2
        for _ in range(3):
            z = z - self.solve(each, (squares * (z @ space.A.T)) @ space.Q)
        Z = np.linalg.qr(z.reshape(len(which), nullity, -1).swapaxes(1, 2))[0]
        z = Z.swapaxes(1, 2).reshape(len(each), -1)
        image = (z @ space.even.T) * (self.weights[each] > 0)
        null = norms(image) <= space.tolerance * norms(z * space.even_norms)
        self.sure[which] = null.reshape(len(which), nullity).all(axis=1)
        return Z


def iterates(space: Range, b: Array, weights: Array) -> Iterator[Iterate]:
    """Neighbours with equal weights share a factor. Where the rank is in doubt, the error is infinite."""
    new = np.r_[True, (weights[1:] != weights[:-1]).any(axis=1)]
    factors, which = Factors(space, weights if new.all() else weights[new]), np.cumsum(new) - 1
    squares = weights * weights
    D, size = np.sqrt(squares @ space.squares), norms(weights * b)
    x = factors.project(which, factors.solve(which, (squares * b) @ space.Q))
    while True:
        fit = x @ space.A.T
        r = weights * (b - fit)
        gradient = (weights * r) @ space.A
        step = factors.project(which, factors.solve(which, gradient @ space.T.T))
        measure = optimality.misfit_gradient(gradient, x, D, size)
        error = np.where(factors.sure[which], SAFETY * optimality.distance(step, x, D), np.inf)
        yield Iterate(x, measure, error, norms(r), fit).having(rank=factors.ranks[which])
        x = x + step
