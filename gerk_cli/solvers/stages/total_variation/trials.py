"""Fits with total variation that leave out some rows, and how well they predict those."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, ratio
from gerk_cli.operators.differences import Differences, lengths
from gerk_cli.operators.response import joined, moduli
from gerk_cli.solvers import parameters, validation
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.stages.total_variation.fitting import Fitter, fit_bytes, with_alpha

RATIO = 2.0
"""Between one α and the next, and the most by which ε falls at a time."""
GAIN = 0.99
"""An error counts as lower if it is below this share of another."""
_FOLDS, _PARTS = 10, 5
"""A fit leaves out a tenth of the rows. These are scored in parts, whose spread shows how sure the score is."""
_ENOUGH_ROWS = 500
"""Without `--folds`, no further fold is fitted once so many rows are held out."""
_TOL = 1e-3
"""Of fits that are only scored."""
_CUTOFF = 10.0
"""A residual beyond this many of those that a constant x leaves is a fill value, whose size says nothing."""
_VISIBLE = 0.01


class Score(NamedTuple):
    """A row of the path."""

    alpha: float
    edges: float
    misfit: float
    """The relative residual."""
    errors: Array
    """Of each part of the held-out rows."""

    @staticmethod
    def of(it: Iterate) -> "Score":
        return Score(*(it.parameters[name][0] for name in Score._fields))


class Trials:
    """The fits of one right-hand side, each without the rows of one fold. They share their passes."""

    def __init__(self, fitter: Fitter, rhs: int) -> None:
        problem = fitter.problem.take(np.array([rhs]))
        self.A, self.b, self.settings, self.rhs = problem.A, problem.b[0], problem.settings, rhs
        self.driver, folds = fitter.driver, validation.folds(problem, _FOLDS * _PARTS)
        rows = int(folds.sizes.sum())
        if self.settings.folds is None:
            parts = max(len(folds) // _FOLDS, 1)
            wanted = min(math.ceil(_ENOUGH_ROWS * _FOLDS / rows), len(folds) // parts)
            room = max(int(-self.A.comm.largest(-self.A.workspace.spare)) // fit_bytes(problem), 1)
            self.count = int(self.driver.once("folds", lambda: {"count": min(wanted, room)})["count"])
        else:
            parts, self.count = 1, len(folds)
        scored = max(self.count * parts, 2)
        labels = np.where(folds.labels < scored, folds.labels, -1)
        self.count, self.folds = (
            scored // parts,
            dataclasses.replace(folds, labels=labels, sizes=folds.sizes[:scored]),
        )
        self._held = labels // parts == np.arange(self.count)[:, None]
        # The rows that remain count for more, so that α means the same as in a fit to all.
        shares = 1 - self.folds.sizes.reshape(self.count, parts).sum(axis=1) / rows
        copies = problem.replace(b=np.repeat(problem.b, self.count, axis=0))
        self._fitter = dataclasses.replace(fitter, problem=copies, counts=~self._held / shares[:, None])

    def starts(self, it: Iterate) -> Iterate:
        return it.restarted().take(np.zeros(self.count, int))

    def fit(self, it: Iterate, alpha: float) -> Iterate:
        """The fits for this α, with their score. An automatic ε that is far off is adjusted at once."""
        first = self.driver.once("first", lambda: self._scored(with_alpha(it, np.full(self.count, alpha))))
        return self.with_eps_within(first, RATIO)

    def with_eps_within(self, start: Iterate, tolerance: float) -> Iterate:
        """Moves an automatic ε to within this ratio of what its own residuals ask for, while that predicts better.

        Where most of b is free of noise they would ask for ever less, until x is constant.
        """

        def step(it: Iterate) -> Iterate:
            new = self._scored(it)
            before, after = it.parameters["validation_error"][0], new.parameters["validation_error"][0]
            if after < GAIN * before:
                return new
            last = new if after < before else it
            return last.having(wanted=last.parameters["eps"])

        def near(it: Iterate) -> bool:
            return 1 / tolerance < it.parameters["wanted"][0] / it.parameters["eps"][0] < tolerance

        return self.driver.repeat("eps", start, step, near) if "wanted" in start.parameters else start

    def _scored(self, start: Iterate) -> Iterate:
        """The parameter "wanted" is the ε that the held-out residuals ask for, which the next fit moves towards."""
        if "wanted" in start.parameters:
            start = start.having(eps=np.maximum(start.parameters["wanted"], start.parameters["eps"] / RATIO))
        with self.driver.report.viewing(np.r_[self.rhs, np.full(self.count - 1, -1)]):
            it = self._fitter.roughly(start, _TOL)
        unseen = ((self.b - it.fit) * self._held).sum(axis=0)
        errors = self._errors(it, unseen)
        figures = {
            "edges": self._edges(it),
            "misfit": ratio(it.residual[0], self._fitter.problem.b_norms[0]),
            "errors": errors,
            "validation_error": self.folds.mean(errors),
        }
        if self.settings.g == "huber" and self.settings.eps is None:
            residuals = joined(unseen[self.folds.labels >= 0], self.A.paired)
            figures["wanted"] = parameters.HUBER_TUNING * parameters.robust_scale(self.A.comm, residuals, 0)
        return it.restarted().having(
            **{name: np.array([value] * self.count) for name, value in figures.items()}
        )

    def _errors(self, it: Iterate, unseen: Array) -> Array:
        """The mean of |r|², or of |r| for Huber's misfit. A loss that gave up on outliers would give up on edges."""
        if self.settings.g == "huber":
            sizes = np.minimum(moduli(unseen, self.A.paired), _CUTOFF * it.parameters["spread"][0])
            unseen = np.sqrt(sizes / (1 + self.A.paired))
        return self.folds.errors(unseen, robust=False)

    def _edges(self, it: Iterate) -> int:
        """The places where x jumps visibly. A rough fit is not quite flat elsewhere."""
        jumps = lengths(Differences(self.settings.f.shape or (self.A.n,)).forward(it.x[0]))
        contrast = ratio(it.parameters["top"][0], float(np.mean(self._fitter.problem.D**2)))
        return int(np.count_nonzero(jumps > _VISIBLE * max(jumps.max(), _VISIBLE * contrast)))
