"""A model of some columns of A for the active-set method: the free ones, and of the others those that promise most."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import Array, norms, per
from gerk_cli.operators.wrappers import Columns
from gerk_cli.solvers import optimality
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.methods.active_set.method import Model, Solved
from gerk_cli.solvers.methods.active_set.moves import CLEAR
from gerk_cli.solvers.methods.active_set.on_gram import Gram, Squared, scaled_gram
from gerk_cli.solvers.methods.active_set.on_root import Root, reduced


@dataclass
class _WorkingSet(Squared):
    """Each solve chooses `width` columns anew. Of the others it knows only their gradient."""

    width: int

    @abstractmethod
    def _model(self, A: Columns, region: Feasible, x: Array, rhs: Array) -> Model:
        """For these columns, and the block x of the right-hand sides `rhs`."""

    def solve(self, x: Array, g: Array, free: Array, sizes: Array, rhs: Array) -> Solved:
        gains = per(self.region.gains(x, g), sizes + norms(self.region.column_norms * x))
        chosen = self._chosen(x, gains.max(axis=0), free)
        model = self._model(Columns(self.A, chosen), self.region.on_columns(chosen), x, rhs)
        found = model.solve(x[:, chosen], g[:, chosen], free[:, chosen], sizes, np.arange(len(x)))
        pinned = gains < -CLEAR * optimality.ROUNDING
        unique = found.unique & np.delete(pinned, chosen, axis=1).all(axis=1)
        whole = Solved(x.copy(), np.zeros_like(free), pinned, unique, np.zeros_like(x))
        for name in ("x", "free", "pinned", "doubt"):
            getattr(whole, name)[:, chosen] = getattr(found, name)
        return whole

    def _chosen(self, x: Array, gains: Array, free: Array) -> Array:
        priority = np.where(free.any(axis=0), np.inf, gains)
        # A sum may let an entry rise only if another falls, so the best of either kind is taken.
        falling = (x >= self.region.upper).any(axis=0)
        for kind in (falling, ~falling):
            priority[np.where(kind, gains, -np.inf).argmax()] = np.inf
        return np.sort(np.argsort(-priority, kind="stable")[: self.width])


class WorkingGram(_WorkingSet):
    def _model(self, A: Columns, region: Feasible, x: Array, rhs: Array) -> Model:
        return Gram(A, region, self.threads, self.row_spread, scaled_gram(A, region))


@dataclass
class WorkingRoot(_WorkingSet):
    b: Array

    def _model(self, A: Columns, region: Feasible, x: Array, rhs: Array) -> Model:
        others = x - A.synthesise(A.analyse(x))
        b = self.b[rhs] - self.A.forward(others) if others.any() else self.b[rhs]
        return Root(A, region, self.threads, reduced(A, b, region))
