"""The Gram matrix as the model of the active-set method: of A, or of each weighting of a small A."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import EPS, Array
from gerk_cli.operators import gram, panels
from gerk_cli.operators.dense import Dense
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers import optimality
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.active_set.gram_kernel import solve_on_gram
from gerk_cli.solvers.methods.active_set.method import Model, Solved, powers_of_two

_WEIGHTED_ENTRIES = 1 << 17
"""Of the weighted copies of A that a thread holds at a time, which then stay in its cache."""


def scaled_gram(A: Operator, region: Feasible) -> Array:
    """That of the columns over `powers_of_two(region.D)`."""
    G = gram.column_gram(A) if A.sparse else _dense_gram(A, region.column_norms)
    scale = powers_of_two(region.D)
    G /= scale
    G /= scale[:, None]
    return G


def _dense_gram(A: Operator, D: Array) -> Array:
    """A blur or a set of spectral lines is a band: in a slab of rows, all but a run of columns are below rounding."""
    G = np.zeros((A.n, A.n))

    def add(slab: Array) -> None:
        used = np.flatnonzero((np.einsum("ij,ij->j", slab, slab) > (EPS * D) ** 2) & (D > 0))
        if len(used):
            run = slice(used[0], used[-1] + 1)
            panels.add_gram(G[run, run], slab[:, run], check=A.observer.check)

    gram.visit_slabs(A, add, gram.slab_rows(A))
    return panels.mirrored(A.comm.sum(G))


def scratch_bytes(m: int, n: int) -> int:
    """For each thread."""
    return 4 * min(m + 2, n + 1) ** 2 + 80 * n


@dataclass
class Squared(Model):
    """A model that squares the condition of A."""

    row_spread: float

    def unseen(self, measure: Array, unique: Array) -> Array:
        """A column that seems dependent may not be, if it has a gradient, or if heavy rows drown the others."""
        drowned = np.where(measure <= optimality.floor(self.A.n), EPS * self.row_spread**2, np.inf)
        return np.where(unique, 0.0, drowned)

    def _solve_on(
        self, grams: Callable[[slice], Array], most: int, x: Array, g: Array, free: Array, sizes: Array
    ) -> Solved:
        """`grams` gives a scaled matrix for some rows of the block, or a stack of them for at most `most` rows."""
        region, scale, n = self.region, powers_of_two(self.region.D), self.A.n
        w, rank = region.w / scale, min(self.A.m + 1, n)
        found, g = Solved.at(x * scale, free), np.ascontiguousarray(g / scale)
        given = (w / w.max() * region.summed, region.lower * scale, region.upper * scale, g, sizes)

        def worker() -> Callable[[int, int], int]:
            scratch = np.empty(rank * (rank + 1) // 2), *np.empty((2, n), np.int64), *np.empty((7, n))

            def call(first: int, last: int) -> int:
                G = grams(slice(first, last))
                stride = n * n * (G.ndim == 3)
                return solve_on_gram(first, last, n, rank, G, stride, *given, *found.buffers(), *scratch)

            return call

        self.in_threads(len(x), worker, most)
        return found.scaled(1 / scale)


@dataclass
class Gram(Squared):
    G: Array
    """From `scaled_gram`."""

    def solve(self, x: Array, g: Array, free: Array, sizes: Array, rhs: Array) -> Solved:
        return self._solve_on(lambda rows: self.G, len(x), x, g, free, sizes)


@dataclass
class WeightedGrams(Squared):
    A: Dense
    squares: Array
    """Of the weights of each right-hand side. None makes a column longer than it is in A."""
    column_norms: Array
    """With these weights."""

    def solve(self, x: Array, g: Array, free: Array, sizes: Array, rhs: Array) -> Solved:
        columns = np.ascontiguousarray((self.A.matrix / powers_of_two(self.region.D)).T)

        def grams(rows: slice) -> Array:
            weighted = columns * self.squares[rhs[rows], None, :]
            return (weighted.reshape(-1, self.A.m) @ columns.T).reshape(-1, self.A.n, self.A.n)

        return self._solve_on(grams, max(_WEIGHTED_ENTRIES // columns.size, 1), x, g, free, sizes)

    def gradient(self, x: Array, b: Array, rhs: Array) -> Array:
        return self.A.adjoint(self.squares[rhs] * (b - self.A.forward(x) if x.any() else b))

    def measured(self, x: Array, b: Array, sizes: Array, rhs: Array) -> Iterate:
        r = b - (fit := self.A.forward(x))
        g = self.A.adjoint(weighted := self.squares[rhs] * r)
        measure = Feasible(self.region.spec, self.column_norms[rhs]).optimality(x, g, sizes)
        return Iterate(x, measure, None, np.sqrt(self.A.dots(weighted, r)), fit, g)
