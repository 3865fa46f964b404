"""A problem as the stages see it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gerk_cli.arrays import Array, ratio
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.parameters import median
from gerk_cli.solvers.stopping import Goal

if TYPE_CHECKING:
    from gerk_cli.solvers.preconditioning import Preconditioning


@dataclass(frozen=True)
class Problem:
    A: Operator
    b: Array
    """Of shape (k, rows), with the weights."""
    settings: Settings
    preconditioning: "Preconditioning"
    start: Array | None = None
    """An x from an earlier run."""
    start_eps: Array | None = None
    """The ε that went with it."""
    first: tuple[Array, Array] | None = None
    """A b and its Aᴴb, if the pass that surveyed A has given that."""
    weights: Array | None = None
    """Of b's shape, 0 at a gap: further weights, which neither A nor b carries yet. Only `plan.OWN_WEIGHTS` has any."""

    def replace(self, **changes: Any) -> "Problem":
        return replace(self, **changes)

    def on(self, A: Operator, b: Array, label: str, lasting: bool = True, **settings: Any) -> "Problem":
        """The problem for another operator, with a preconditioner of its own, and maybe other settings."""
        changed, own = replace(self.settings, **settings), self.preconditioning
        return Problem(A, b, changed, type(own)(A, changed, own.driver, label, lasting))

    def take(self, rhs: Array) -> "Problem":
        if np.array_equal(rhs, np.arange(self.k)):
            return self
        own = {name: getattr(self, name) for name in ("b", "start", "start_eps", "weights")}
        return replace(self, **{name: values[rhs] for name, values in own.items() if values is not None})

    @property
    def k(self) -> int:
        return len(self.b)

    @cached_property
    def b_norms(self) -> Array:
        return self.A.norms(self.b if self.weights is None else self.b * self.weights)

    @property
    def D(self) -> Array:
        """The column norms."""
        return self.A.survey().column_norms

    @cached_property
    def used_rows(self) -> Array:
        """Those of this rank's rows in which A is not zero."""
        return self.A.survey().row_norms > 0

    @cached_property
    def size(self) -> tuple[int, int]:
        """The counts of the rows and columns that are not zero."""
        return int(self.A.comm.total(int(self.used_rows.sum()))), int(np.count_nonzero(self.D))

    @cached_property
    def row_spread(self) -> float:
        """The largest row over the typical one. A row counts in the gradient by the square of its norm."""
        sizes = self.A.survey().row_norms[self.used_rows]
        return ratio(self.A.comm.largest(float(sizes.max(initial=0.0))), median(self.A.comm, sizes))

    def correlations(self) -> Array:
        """Aᴴb."""
        return self.first[1] if self.first and self.first[0] is self.b else self.A.adjoint(self.b)

    def zeros(self) -> Array:
        return np.zeros((self.k, self.A.n), self.b.dtype)

    def goal(self, final: bool = True) -> Goal:
        """The user's rule."""
        return Goal(
            self.settings.tol, self.settings.stop, self.D, least_factor=self.row_spread**2, final=final
        )
