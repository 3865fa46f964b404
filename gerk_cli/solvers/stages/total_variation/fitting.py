"""One fit with total variation, as the final solve and the search for α both need it."""

import dataclasses
import functools
from dataclasses import dataclass

from gerk_cli.arrays import Array
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.total_variation.fista import fista
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import Goal

_PATIENCE = 200
"""In iterations, each of which is several steps."""
_FIELDS = 7
"""The arrays like ∇x that a fit holds: before and after a step, in the journal, and in the denoising."""
_VECTORS, _ROW_VECTORS = 24, 10
"""Those like x and like b. The solver has claimed them for one fit of each right-hand side."""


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
        with A.workspace.borrow("total variation", self._further_bytes()):
            return self.driver.converge(name, method, problem.b, start.restarted(), goal, problem.b_norms)

    def roughly(self, start: Iterate, tol: float) -> Iterate:
        """A fit on the way, to this tolerance or the user's, whichever is looser."""
        return self.fit("on the way", start, Goal(max(tol, self.problem.settings.tol), "measure"))

    def _further_bytes(self) -> int:
        problem = self.problem
        if self.counts is None:
            return problem.k * _field_bytes(problem)
        return _field_bytes(problem) + _row_bytes(problem) // 2 + (problem.k - 1) * fit_bytes(problem)


def fit_bytes(problem: Problem) -> int:
    """What each further fold takes."""
    return _field_bytes(problem) + _row_bytes(problem) + _VECTORS * problem.A.n * problem.b.itemsize


def _field_bytes(problem: Problem) -> int:
    shape = problem.settings.f.shape or (problem.A.n,)
    return _FIELDS * len(shape) * problem.A.n * problem.b.itemsize


def _row_bytes(problem: Problem) -> int:
    return _ROW_VECTORS * int(problem.A.comm.largest(problem.A.rows)) * problem.b.itemsize


def with_alpha(it: Iterate, alpha: Array) -> Iterate:
    """A start for other α, with the dual field scaled to match."""
    dual = it.parameters["dual"] * (alpha / it.parameters["alpha"])[:, None, None]
    return it.restarted().having(alpha=alpha, dual=dual)
