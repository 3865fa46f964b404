"""The Gram matrix as the model of the active-set method: all of it, or for a wide A that of a working set."""

from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, per
from gerk_cli.operators import gram
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.wrappers import Columns
from gerk_cli.solvers import optimality
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.methods.active_set import Model, Solved, in_threads, powers_of_two
from gerk_cli.solvers.methods.active_set_gram_kernel import solve_on_gram
from gerk_cli.solvers.methods.active_set_moves import CLEAR


def scaled_gram(A: Operator, scale: Array) -> Array:
    G = gram.column_gram(A)
    G /= scale
    G /= scale[:, None]
    return G


def scratch_bytes(m: int, n: int) -> int:
    """For each thread."""
    return 4 * min(m + 2, n + 1) ** 2 + 80 * n


class _Squared(Model):
    def __init__(self, A: Operator, region: Feasible, threads: int, row_spread: float) -> None:
        self.A, self.region, self.threads, self.row_spread = A, region, threads, row_spread

    def unseen(self, measure: Array, unique: Array) -> Array:
        """A column that seems dependent may not be, if it has a gradient, or if heavy rows drown the others."""
        drowned = np.where(measure <= optimality.floor(self.A.n), EPS * self.row_spread**2, np.inf)
        return np.where(unique, 0.0, drowned)


class Gram(_Squared):
    def __init__(self, A: Operator, region: Feasible, G: Array, threads: int, row_spread: float) -> None:
        """G is that of the columns over `powers_of_two(region.D)`."""
        super().__init__(A, region, threads, row_spread)
        self.G = G

    def solve(self, x: Array, g: Array, free: Array, sizes: Array, rhs: Array) -> Solved:
        region, scale, n = self.region, powers_of_two(self.region.D), len(self.G)
        w, most = region.w / scale, min(self.A.m + 1, n)
        given = (n, most, self.G, w / w.max() * region.summed, region.lower * scale, region.upper * scale)
        found, g = Solved.at(x * scale, free), np.ascontiguousarray(g / scale)

        def worker() -> Callable[[int, int], int]:
            L, places, vectors = (
                np.empty(most * (most + 1) // 2),
                np.empty((2, n), np.int64),
                np.empty((7, n)),
            )
            return lambda *rows: solve_on_gram(
                *rows, *given, found.x, g, sizes, *found.buffers(), L, *places, *vectors
            )

        in_threads(self.A, len(x), self.threads, worker)
        return found.scaled(1 / scale)


class WorkingSet(_Squared):
    """Each solve takes the free columns, and of the others those that promise most, `width` in all."""

    def __init__(self, A: Operator, region: Feasible, width: int, threads: int, row_spread: float) -> None:
        super().__init__(A, region, threads, row_spread)
        self.width = width

    def solve(self, x: Array, g: Array, free: Array, sizes: Array, rhs: Array) -> Solved:
        region, scale = self.region, sizes + norms(self.region.column_norms * x)
        gains = per(region.gains(x, g), scale)
        # Entries that can only rise and those that can only fall must both be there, for a sum to let any move.
        ranks = np.where(
            free.any(axis=0), -np.inf, _ranks(gains.max(axis=0), (x >= region.upper).any(axis=0))
        )
        chosen = np.sort(np.argsort(ranks, kind="stable")[: self.width])
        part = region.on_columns(chosen)
        G = scaled_gram(Columns(self.A, chosen), powers_of_two(part.D))
        model = Gram(self.A, part, G, self.threads, self.row_spread)
        found = model.solve(x[:, chosen], g[:, chosen], free[:, chosen], sizes, rhs)
        pinned = gains < -CLEAR * optimality.ROUNDING
        unique = found.unique & np.delete(pinned, chosen, axis=1).all(axis=1)
        whole = Solved(x.copy(), np.zeros_like(free), pinned, unique, np.zeros_like(x))
        for name in ("x", "free", "pinned", "doubt"):
            getattr(whole, name)[:, chosen] = getattr(found, name)
        return whole


def _ranks(gains: Array, kinds: Array) -> Array:
    """Minus the gains, and minus infinity for the best entry of either kind."""
    ranks = -gains
    for kind in (kinds, ~kinds):
        ranks[np.where(kind, gains, -np.inf).argmax()] = -np.inf
    return ranks
