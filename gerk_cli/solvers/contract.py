"""What a run gives a solver, and what it gets back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from gerk_cli.arrays import Array
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.operators.operator import Operator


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

    @property
    def relaxed(self) -> bool:
        """Whether stage 2 lets Ax differ from ŷ."""
        return bool(self.noise or self.noise_auto or self.damp)


@dataclass(frozen=True)
class Progress:
    """One row of the log. None is a value that is not known at this step."""

    rhs: int
    iteration: int
    stage: int | None
    x: Array | None = None
    residual: float | None = None
    misfit_gradient: float | None = None
    feasibility: float | None = None
    objective: float | None = None


@dataclass(frozen=True)
class Outcome:
    """The result for one right-hand side. The figures describe this x; None is not known or does not apply."""

    x: Array
    status: str
    """converged, finished, limit, stalled or interrupted."""
    iterations: int
    residual: float | None
    optimality: float | None
    lam: float | None = None
    eps: float | None = None
    tau: float | None = None
    f_eps: float | None = None
    f_tau: float | None = None
    noise: float | None = None
    rank: int | None = None
    outliers: int | None = None
    """With the Huber misfit, the rows whose residual in stage 1 is beyond `OUTLIER_FACTOR` times ε."""
    notes: tuple[str, ...] = ()
    """Whole sentences. A run that did not converge says what to try."""


State = dict[str, Any]
"""A flat map to arrays, numbers (inf among them), strings, booleans and None.

An array whose key starts with `rows/` is one-dimensional and split over the ranks like the rows of A. All else is
the same for every member. An array whose key starts with `fixed/` is large and changes rarely.
"""


class Solver(ABC):
    """A method at work on the k right-hand sides `b`, of shape (k, rows of the share), already weighted.

    Creating one reads nothing. `b` is complex128 if A or b is complex, else float64. Under MPI every method is
    collective. The count of passes lives in `operator.passes`, and is part of the state.
    """

    def __init__(self, operator: Operator, b: Array, settings: Settings) -> None:
        self.operator, self.b, self.settings = operator, b, settings
        operator.reserve(len(b), b.itemsize)

    @staticmethod
    @abstractmethod
    def vector_bytes(rows: int, columns: int, k: int, itemsize: int, settings: Settings) -> int:
        """The peak memory of its vectors, b and the operator's included, apart from what it claims itself."""

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether each right-hand side has converged, stalled, or met the limit on iterations or passes."""

    @abstractmethod
    def step(self) -> list[Progress]:
        """Does the next piece of work. If it raises, the state is that from before the call.

        The sequence of steps depends on the problem and the settings alone, never on the clock.
        """

    @abstractmethod
    def finish(self, interrupted: bool) -> list[Outcome]:
        """The results, at any time, leaving the state as it is. What is not done by now has met a limit.

        If `interrupted`, it makes no pass over A.
        """

    @abstractmethod
    def state(self) -> State:
        """All that `restore` needs to go on to the same bits. Valid until the next step."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Goes on from a state of the same problem. The limits, the stopping rule and `tol` may have changed."""
