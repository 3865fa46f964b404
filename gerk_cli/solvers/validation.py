"""What every way of choosing α shares: the folds, the loss on held-out rows, and the table and notes of a path."""

from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.operators.response import moduli
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.parameters import typical_size
from gerk_cli.solvers.problem import Problem
from gerk_cli.system.communicator import Communicator
from gerk_cli.wording import count

PATH_COLUMNS = ("alpha", "validation_error", "validation_spread", "nnz", "residual", "chosen")
MOST_ALPHAS = 160
"""The rows that the table of one right-hand side can have."""
_FOLDS = 5
_CUTOFF = 4.5
"""In median residuals, which is three standard deviations of Gaussian noise."""
_CLEARLY = 2.0
"""In standard errors."""


@dataclass(frozen=True)
class Folds:
    labels: Array
    """The fold of each of this rank's rows, from 0; −1 for a row without weight."""
    sizes: Array
    """The rows in each fold, on all ranks together."""
    comm: Communicator
    paired: bool

    def __len__(self) -> int:
        return len(self.sizes)

    def training(self, fold: int) -> Array:
        """A mask of the rows outside this fold."""
        return self.labels != fold

    def share(self, fold: int) -> float:
        """Of the rows that are fitted without this fold. α times this keeps the penalty for each row the same."""
        return float(1 - self.sizes[fold] / self.sizes.sum())

    def errors(self, residual: Array, robust: bool) -> Array:
        """The mean loss of each fold, where each entry of `residual` comes from the fit that did not see its row.

        The loss is |r|². The robust one cuts it off at three standard deviations, which gives the square of a
        τ-scale (Yohai and Zamar 1988). Unlike Huber's misfit it can be compared between fits with different ε.
        """
        used = self.labels >= 0
        sizes, labels = moduli(residual, self.paired)[used], self.labels[used]
        if robust:
            sizes = np.minimum(sizes, _CUTOFF * typical_size(self.comm, sizes))
        return self.comm.sum(np.bincount(labels, sizes**2, len(self)).astype(float)) / self.sizes

    def mean(self, errors: Array) -> Array:
        """Over all rows, from the errors of the folds along the last axis."""
        return errors @ self.sizes / self.sizes.sum()

    def spread(self, errors: Array) -> Array:
        """The standard error of that mean."""
        return np.sqrt(self.mean((errors - self.mean(errors)[..., None]) ** 2) / (len(self) - 1))

    def clearly_lower(self, errors: Array, others: Array) -> bool:
        """Compares two fits fold by fold, so that it does not matter that some folds are harder than others."""
        return bool(self.mean(others - errors) > _CLEARLY * self.spread(others - errors))


def folds(problem: Problem, default: int = _FOLDS) -> Folds:
    """Those of `--folds`, or else random ones of equal size, which do not depend on how the ranks share the rows."""
    A, given = problem.A, problem.settings.folds
    paired = A.paired
    with_data = A.gather((problem.used_rows | problem.b.any(axis=0)).astype(float))
    used = with_data.reshape(-1, 1 + paired).sum(axis=1) > 0
    labels = np.full(len(used), -1)
    if isinstance(given, np.ndarray):
        labels[used] = np.unique(given[:: 1 + paired][used], return_inverse=True)[1]
    else:
        rows = int(used.sum())
        if given and given > rows:
            raise InputError(
                f"--folds {given:,} asks for more folds than the {count(rows, 'row')} that can be held out.\n"
                "Give fewer folds."
            )
        labels[used] = np.random.default_rng(problem.settings.seed).permutation(rows) % (given or default)
    labels = np.repeat(labels, 1 + paired)
    sizes = np.bincount(labels[labels >= 0])
    if len(sizes) < 2:
        raise InputError(
            "All rows are in one fold, so none is left to fit when it is held out.\n"
            "Give --folds two labels or more, or give --alpha a value."
        )
    return Folds(A.share(labels), sizes, A.comm, paired)


def table(alphas: Array, errors: Array, spreads: Array, nnz: Array, residuals: Array, chosen: int) -> Array:
    """The path of one right-hand side, in `PATH_COLUMNS` and filled up with NaN. The residuals are relative."""
    rows = np.full((MOST_ALPHAS, len(PATH_COLUMNS)), np.nan)
    rows[: len(alphas)] = np.c_[alphas, errors, spreads, nnz, residuals, np.arange(len(alphas)) == chosen]
    return rows


def publish(problem: Problem, driver: Driver, tables: Array) -> None:
    """Gives `--path` a table for each right-hand side. Call it outside any step of the journal."""
    if problem.settings.path:
        driver.report.place({"path": tables})


def note_ends(driver: Driver, useless: Array | bool, at_end: Array | bool) -> None:
    """`useless` marks where the best α is the first or not clearly better, and `at_end` where it is the last."""
    driver.report.note(
        "No x predicts b clearly better than zero, or than the simplest x allowed, which the largest α gives. "
        "b may be noise, or --f may not suit it.",
        useless,
    )
    driver.report.note(
        "The best α is the smallest of the path, so a smaller value may be better still. "
        "If b has next to no noise, leave out --alpha.",
        np.logical_and(at_end, np.logical_not(useless)),
    )
