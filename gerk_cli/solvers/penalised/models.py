"""The misfit as a function of a few entries of x, in memory: from their columns B, or for least squares from BᴴB.

Maps are linear over the reals only, so a complex entry has two directions: 1 and i.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gerk_cli.arrays import EPS, Array, multiply, reciprocal
from gerk_cli.functions import Misfit
from gerk_cli.operators import panels
from gerk_cli.operators.response import joined
from gerk_cli.system.communicator import Communicator

Weights = Callable[[Array], Array]
"""A symmetric map that acts on each row of A by itself, applied to a block."""


def directions(images: Array, like: Array) -> Array:
    """From the images of the unit vectors under a linear map, those of all real directions of `like`."""
    if not np.iscomplexobj(like):
        return np.ascontiguousarray(images)
    return np.stack([images, 1j * images], axis=1).reshape(2 * len(images), images.shape[1])


def row_weights(v: Array, along: Array, across: Array, paired: bool) -> Weights:
    """Multiplies each entry by `along` in the direction of v's, and a complex one by `across` at right angles."""
    if not np.iscomplexobj(v):
        return lambda block: along * block
    unit = v * reciprocal(np.abs(v))

    def weigh(block: Array) -> Array:
        numbers = joined(block, paired)
        return (across * numbers + (along - across) * (unit.conj() * numbers).real * unit).view(block.dtype)

    return weigh


@dataclass(frozen=True)
class RowModel:
    """This rank's rows of B and b."""

    B: Array
    b: Array
    misfit: Misfit
    comm: Communicator
    D: Array

    @functools.cached_property
    def size(self) -> float:
        return self.comm.norm(self.misfit.influence(self.b))

    def forward(self, x: Array) -> Array:
        return multiply(x, self.B.T)

    def adjoint(self, w: Array) -> Array:
        return self.comm.sum(multiply(w.conj(), self.B).conj())

    def gradient(self, x: Array) -> Array:
        """Bᴴψ(b − Bx), the direction of steepest descent."""
        return self.adjoint(self.misfit.influence(self.b - self.forward(x)))

    def hessian(self, x: Array, entries: Array) -> Array:
        """The images of the directions of these entries, among them."""
        misfit = self.misfit
        r = joined(self.b - self.forward(x), misfit.paired)
        slopes = np.where(np.abs(r) <= misfit.eps, 1.0, misfit.tail)
        across = replace(misfit, paired=False).weights(r)
        return self.gram(row_weights(r, slopes, np.asarray(across), misfit.paired), entries)

    def gram(self, weigh: Weights, entries: Array) -> Array:
        """The same for BᴴWB."""
        columns = self.B.take(entries, axis=1)
        return self.comm.sum(multiply(weigh(directions(columns.T, self.b)), columns.conj()))

    def with_misfit(self, misfit: Misfit) -> "RowModel":
        return replace(self, misfit=misfit)

    def rows(self, x: Array) -> "RowModel":
        return self

    def corrected(self, x: Array, gradient: Array) -> "RowModel":
        """It is as accurate as a pass over A already."""
        return self


@dataclass(frozen=True)
class GramModel:
    """G = BᴴB and c = Bᴴb, on every rank."""

    G: Array
    c: Array
    size: float
    D: Array

    def gradient(self, x: Array) -> Array:
        return self.c - multiply(x, self.G.T)

    def hessian(self, x: Array, entries: Array) -> Array:
        return directions(self.G[entries].take(entries, axis=1).conj(), x)

    def with_misfit(self, misfit: Misfit) -> "GramModel":
        return self

    def rows(self, x: Array) -> RowModel:
        """A square system with the same gradient at x, and the same Hessian up to rounding."""
        R = self._root
        b = multiply(x, R.upper.T) + R.solve_adjoint(self.gradient(x)[None])[0]
        return RowModel(R.upper, b, Misfit(), Communicator(), self.D)

    def corrected(self, x: Array, gradient: Array) -> "GramModel":
        """With the gradient that a pass has found at x. Solving again then refines x, since G squares the condition."""
        return replace(self, c=gradient + multiply(x, self.G.T))

    @functools.cached_property
    def _root(self) -> panels.Triangle:
        """The shift outweighs the rounding errors of G and of its factorisation."""
        shift = 16 * EPS * len(self.G) * np.maximum(self.D**2, self.G.diagonal().real)
        return panels.Triangle(panels.cholesky(self.G + np.diag(shift)))


Model = RowModel | GramModel
