"""What a run gives a solver, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from gerk_cli.arrays import Array
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators.stored import Stored

MOST_LOGGED = 100
"""With more right-hand sides, the log has one row for all of them, with the worst figures."""
SMALL_ENTRIES = 1 << 21
"""An A with no more places than this is small: every rank can hold it as a dense array, and factor it often."""


@dataclass(frozen=True)
class Settings:
    """Checked options. None means automatic for a parameter or block size, and absent otherwise."""

    method: str = "accelerated"
    f: ObjectiveSpec = field(default_factory=ObjectiveSpec)
    g: str = "l2"
    eps: float | None = None
    tau: float | None = None
    row_block: int | None = None
    col_block: int | None = None
    sampling: str = "uniform"
    row_probs: Array | None = None
    col_probs: Array | None = None
    step: str = "constant"
    seed: int = 0
    stop: str = "optimality"
    tol: float = 1e-6
    max_iter: int | None = None
    max_passes: float | None = None
    timed: bool = False
    """Whether the run has a time limit. With no limit of any kind, the solver applies a finite one of its own."""
    noise: float | None = None
    noise_auto: bool = False
    damp: float = 0.0
    refit: bool = False
    alpha: float | None = None
    alpha_auto: bool = False
    folds: int | Array | None = None
    """A count, or the number of its fold for each of the m rows."""
    path: bool = False
    intercept: bool = False
    constant: Array | None = None
    """Once A is centred for the intercept: the column of the constant, for this rank's rows."""
    standardize: bool = False
    basis: Any = None
    """A name, or the matrix D."""
    real: bool = False
    order: str = "c"
    missing: float | None = None
    std_errors: bool = False
    tests_rank: bool = True
    """False where a stage needs any best fit, and not the simplest."""

    @property
    def penalised(self) -> bool:
        """Whether one problem with a penalty takes the place of the two stages."""
        return self.alpha is not None or self.alpha_auto or self.f.name == "tv"

    @property
    def relaxed(self) -> bool:
        """Whether stage 2 lets Ax differ from ŷ."""
        return bool(self.noise or self.noise_auto or self.damp)


@dataclass(frozen=True)
class Progress:
    """One row of the log. None is a value that is not known at this step."""

    rhs: int | None
    """None for a row that sums up many."""
    iteration: int
    stage: int | None
    x: Array | None = None
    residual: float | None = None
    misfit_gradient: float | None = None
    feasibility: float | None = None
    objective: float | None = None


STATUSES = ("empty", "converged", "finished", "limit", "stalled", "interrupted")
"""From the best to the worst. The first is for one right-hand side that has no row left, and never for a run."""
FIGURES = (
    "iterations", "residual", "optimality", "outliers", "lam", "eps", "tau", "f_eps", "f_tau", "noise", "rank",
    "alpha", "validation_error", "intercept",
)  # fmt: skip
"""The keys of the summary that a solver gives for each right-hand side."""


@dataclass(frozen=True)
class Outcomes:
    """The results, with a row or an entry for each right-hand side. The figures describe this x."""

    x: Array
    status: Array
    """Indices into `STATUSES`."""
    figures: dict[str, Array]
    """Some of `FIGURES`. NaN is not known or does not apply."""
    notes: dict[str, Array]
    """Whole sentences, each with a mask of those that it is about. A run that did not converge says what to try."""
    steps: Sequence[dict[str, Any]] = ()
    """The methods and preconditioners that ran, and why."""
    arrays: dict[str, Any] = field(default_factory=dict)
    """Further outputs, under the names of their options."""


State = dict[str, Any]
"""A flat map to arrays, numbers (inf among them), strings, booleans and None.

Every rank has the same keys and the same values but for arrays. An array whose key starts with `fixed/` is large and
changes rarely. When the rows are split otherwise than at the time of saving, the arrays that differed between the ranks
are missing, and the key "partial" is true.
"""


class Solver(ABC):
    """A method at work on the k right-hand sides `b`, of shape (k, rows of the share), already weighted.

    Creating one reads nothing. `b` is complex128 if A or b is complex, else float64. Under MPI every method is
    collective. The count of passes lives in `operator.counter`, and is part of the state.
    """

    def __init__(self, operator: Stored, b: Array, settings: Settings) -> None:
        self.operator, self.b, self.settings = operator, b, settings
        operator.reserve(len(b), b.itemsize)

    @staticmethod
    @abstractmethod
    def vector_bytes(rows: int, columns: int, k: int, itemsize: int, settings: Settings) -> int:
        """The peak memory of its vectors, b and the operator's included, apart from what it claims itself."""

    @abstractmethod
    def run(self, write: Callable[[list[Progress]], None]) -> None:
        """Works until each right-hand side has converged, stalled, or met the limit on iterations or passes.

        After each step it calls `write` with the new rows of the log, and its state is then whole. If it raises, the
        state is that of the last call. The steps depend on the problem and the settings alone, never on the clock.
        """

    @abstractmethod
    def finish(self, interrupted: bool) -> Outcomes:
        """The results, at any time, leaving the state as it is. What is not done by now has met a limit.

        If `interrupted`, it makes no pass over A.
        """

    @abstractmethod
    def state(self) -> State:
        """All that `restore` needs to go on to the same bits. Valid until the next step."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Goes on from a state of the same problem. The limits, the stopping rule and `tol` may have changed."""
