"""What a solve returns."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.run.figures import EachSide
from gerk_cli.run.problem import Problem
from gerk_cli.solvers.contract import MOST_LOGGED, STATUSES, Outcomes
from gerk_cli.wording import count

_MOST_NAMED = 10
_ARRAYS = ("x", "residuals", "std_errors", "coefficients")


@dataclass(frozen=True, eq=False)
class Result:
    """x, and the figures of the summary. None is a figure that is not known or does not apply.

    With several right-hand sides, `status`, `iterations`, `residual`, `optimality` and `error` are those of the
    worst, `nnz` and `outliers` are totals, a parameter is None unless all share it, and `rhs` has each one's own.
    """

    x: Array = field(repr=False)
    """Of shape (n,); (n, k) for k right-hand sides; (R, C) with `shape`."""
    status: str
    """converged, finished, limit, stalled or interrupted."""
    method: str
    f: str
    g: str
    lam: float | None
    eps: float | None
    tau: float | None
    m: int
    n: int
    iterations: int
    passes: float
    seconds: float
    residual: float | None
    """‖Ax − b‖ / ‖b‖, with the weights."""
    optimality: float | None
    nnz: int
    notes: tuple[str, ...]
    output: str | None
    log: str | None
    error: float | None
    """‖x − reference‖ / ‖reference‖."""
    outliers: int | None
    """With the Huber misfit, the rows that were treated as outliers."""
    rank: int | None
    """Of A, where the run has found it."""
    noise: float | None
    f_eps: float | None
    f_tau: float | None
    rhs: Sequence[dict[str, Any]] = field(repr=False)
    """The status and figures of each right-hand side. Of many, each is made when it is asked for."""
    residuals: Array | None = field(repr=False)
    """b − Ax, if it was asked for. Under MPI only the first rank has it."""
    preconditioner: str | None = None
    """The last that the default method used."""
    steps: tuple[dict[str, Any], ...] = field(default=(), repr=False)
    """The stage, method and preconditioner of each step of the default method, and why that preconditioner."""
    alpha: float | None = None
    validation_error: float | None = None
    intercept: float | complex | None = None
    std_errors: Array | None = field(default=None, repr=False)
    """Of the shape of x, if they were asked for."""
    coefficients: Array | None = field(default=None, repr=False)
    """With a basis D, the c of x = Dc."""

    @property
    def success(self) -> bool:
        """Whether the rule was met, or `stop="none"` reached its limit."""
        return self.status in ("converged", "finished")

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return self._summary([*self.rhs])

    def _summary(self, rhs: list[dict[str, Any]]) -> dict[str, Any]:
        names = [entry.name for entry in dataclasses.fields(self) if entry.name not in _ARRAYS]
        return {name: getattr(self, name) for name in names} | {
            "notes": [*self.notes],
            "steps": [*self.steps],
            "rhs": rhs,
        }


def gather_result(
    problem: Problem, outcomes: Outcomes, x: Array, notes: Sequence[str], **facts: Any
) -> Result:
    """`x` is in the user's shape, and `facts` are the fields that neither the problem nor the outcomes know."""
    operator, settings = problem.operator, problem.settings
    each = EachSide(outcomes.status, outcomes.figures)
    empty = outcomes.status == STATUSES.index("empty")
    return Result(
        x=x,
        status=STATUSES[outcomes.status.max()],
        method=settings.method,
        f=settings.f.name,
        g=settings.g,
        m=int(operator.m),
        n=int(operator.n),
        passes=float(operator.counter.count),
        notes=(*(_addressed(note, about, empty) for note, about in outcomes.notes.items()), *notes),
        preconditioner=outcomes.steps[-1]["preconditioner"] if outcomes.steps else None,
        steps=tuple(outcomes.steps),
        rhs=each if len(each) > MOST_LOGGED else tuple(each),
        **each.overall(),
        **facts,
    )


def _addressed(note: str, about: Array, empty: Array) -> str:
    """With the right-hand sides that it is about, unless it is about all that are not empty."""
    if "{count}" in note:
        return note.replace("{count}", count(int(about.sum()), "right-hand side"))
    if (about | empty).all():
        return note
    numbers = np.flatnonzero(about)
    more = f" and {len(numbers) - _MOST_NAMED:,} more" * (len(numbers) > _MOST_NAMED)
    return f"For rhs {', '.join(map(str, numbers[:_MOST_NAMED]))}{more}: {note}"
