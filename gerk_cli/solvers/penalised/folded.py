"""The fits that follow a path together: one without each fold, and a last one with all rows."""

import dataclasses
from typing import NamedTuple

from gerk_cli.arrays import Array
from gerk_cli.solvers.penalised import setup
from gerk_cli.solvers.penalised.subproblem import Subproblem
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.validation import Folds


class Fits(NamedTuple):
    """At one α. Each has a row for each fold, and a last one for all rows."""

    x: Array
    eps: Array
    """With which x was found."""
    next_eps: Array
    refit_eps: Array
    """For the next α."""


class Point(NamedTuple):
    """What the path keeps of one α. With a refit it describes the refitted x."""

    errors: Array
    """On the rows of each fold, of the x that has not seen them."""
    training: float
    """The error of the x that has seen all rows."""
    residual: float
    nnz: int
    eps: float


class Round(NamedTuple):
    """The α's that one round has settled."""

    points: list[Point]
    solutions: list[Array]
    """The x for all rows, at each."""
    last: Fits
    chosen: Array
    """The working sets for the α's to come."""


class Folded:
    """For a problem with one right-hand side."""

    def __init__(self, problem: Problem, folds: Folds, whole: Subproblem) -> None:
        self.problem, self.folds, self.b, self.n = problem, folds, whole.b, whole.penalty.n
        self.robust, self.refit = problem.settings.g != "l2", problem.settings.refit
        self.subs = [
            dataclasses.replace(whole, fold=i, training=folds.training(i)) for i in range(len(folds))
        ]
        self.subs.append(whole)

    def at(self, fold: int, alpha: float, eps: float) -> Subproblem:
        """Fewer rows get less of α, so that the penalty for each row is the same."""
        share = self.folds.share(fold) if fold < len(self.folds) else 1.0
        return self.subs[fold].at(alpha * share, eps)

    def next_eps(self, sub: Subproblem, fit: Array, x: Array) -> float:
        return setup.eps_for(self.problem, sub, fit, x) if setup.chooses_eps(self.problem) else sub.misfit.eps
