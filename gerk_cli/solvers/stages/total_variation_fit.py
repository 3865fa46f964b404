"""One fit with total variation, as the final solve and the search for α both need it."""

import dataclasses
import functools
import math
from dataclasses import dataclass

from gerk_cli.arrays import Array
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.total_variation.fista import fista
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import Goal

_PATIENCE = 200
"""In iterations, each of which is several steps."""
_VECTORS, _FIELDS = 14, 8
"""For each fit of a block: what it holds like x and like ∇x, before and after a step and in the journal."""
_COVERED = 24
"""The vectors like x that the solver has claimed for each right-hand side."""
_ROW_VECTORS = 10


@dataclass(frozen=True)
class Fitter:
    problem: Problem
    driver: Driver
    u: Array
    counts: Array | None = None
    """How much each row counts, for each row of b."""

    def fit(self, name: str, start: Iterate, goal: Goal) -> Iterate:
        problem, A = self.problem, self.problem.A
        method = functools.partial(fista, A, problem.settings.f, self.u, self.counts)
        goal = dataclasses.replace(goal, patience=_PATIENCE)
        with A.workspace.borrow("total variation", self._further_bytes(start)):
            return self.driver.converge(name, method, problem.b, start.restarted(), goal, problem.b_norms)

    def roughly(self, start: Iterate, tol: float) -> Iterate:
        """A fit on the way, to this tolerance or the user's, whichever is looser."""
        return self.fit("on the way", start, Goal(max(tol, self.problem.settings.tol), "measure"))

    def _further_bytes(self, start: Iterate) -> int:
        A, k = self.problem.A, self.problem.k
        field = math.prod(start.parameters["dual"].shape[1:])
        entries = k * (_VECTORS * A.n + _FIELDS * field)
        if self.counts is None:
            entries -= k * _COVERED * A.n
        else:
            entries += k * _ROW_VECTORS * int(A.comm.largest(A.rows)) - _COVERED * A.n
        return max(entries, 0) * self.problem.b.itemsize


def with_alpha(it: Iterate, alpha: Array) -> Iterate:
    """A start for other α, with the dual field scaled to match."""
    dual = it.parameters["dual"] * (alpha / it.parameters["alpha"])[:, None, None]
    return it.restarted().having(alpha=alpha, dual=dual)
