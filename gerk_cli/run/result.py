"""What a solve returns."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.run.log import known
from gerk_cli.run.problem import Problem
from gerk_cli.solvers.contract import Outcome

_BEST_TO_WORST = ("converged", "finished", "limit", "stalled", "interrupted")
_PARAMETERS = ("lam", "eps", "tau", "f_eps", "f_tau", "noise", "rank")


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
    rhs: tuple[dict[str, Any], ...] = field(repr=False)
    """The status and figures of each right-hand side."""
    residuals: Array | None = field(repr=False)
    """b − Ax, if it was asked for. Under MPI only the first rank has it."""

    @property
    def success(self) -> bool:
        """Whether the rule was met, or `stop="none"` reached its limit."""
        return self.status in _BEST_TO_WORST[:2]

    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        names = [entry.name for entry in dataclasses.fields(self) if entry.name not in ("x", "residuals")]
        return {name: getattr(self, name) for name in names} | {"notes": [*self.notes], "rhs": [*self.rhs]}


def gather_result(
    problem: Problem, outcomes: Sequence[Outcome], notes: Sequence[str], **facts: Any
) -> Result:
    """`facts` are the fields that neither the problem nor the outcomes know."""
    operator, settings = problem.operator, problem.settings
    each = tuple(_figures(outcome, problem.error(rhs, outcome.x)) for rhs, outcome in enumerate(outcomes))
    x = side_by_side([outcome.x for outcome in outcomes])
    return Result(
        x=x.reshape(settings.f.shape) if settings.f.shape and x.ndim == 1 else x,
        method=settings.method,
        f=settings.f.name,
        g=settings.g,
        m=int(operator.m),
        n=int(operator.n),
        passes=float(operator.passes),
        notes=(*_notes(outcomes), *notes),
        rhs=each,
        **_overall(each),
        **facts,
    )


def side_by_side(vectors: Sequence[Array] | Array) -> Array:
    """One vector as it is, and several as columns."""
    return np.array(vectors[0]) if len(vectors) == 1 else np.stack(list(vectors), axis=1)


def _figures(outcome: Outcome, error: float | None) -> dict[str, Any]:
    names = ("status", "iterations", "residual", "optimality", "outliers", *_PARAMETERS)
    figures = {name: known(getattr(outcome, name)) for name in names}
    return figures | {"nnz": int(np.count_nonzero(outcome.x)), "error": known(error)}


def _overall(each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    def combined(name: str, combine: Any) -> Any:
        values = [figures[name] for figures in each]
        return None if None in values else combine(values)

    return {
        "status": max((figures["status"] for figures in each), key=_BEST_TO_WORST.index),
        **{name: combined(name, max) for name in ("iterations", "residual", "optimality", "error")},
        **{name: combined(name, sum) for name in ("nnz", "outliers")},
        **{name: combined(name, lambda v: v[0] if len(set(v)) == 1 else None) for name in _PARAMETERS},
    }


def _notes(outcomes: Sequence[Outcome]) -> list[str]:
    """Each note once, with the right-hand sides that it is about unless it is about all."""
    about: dict[str, list[str]] = {}
    for rhs, outcome in enumerate(outcomes):
        for note in outcome.notes:
            about.setdefault(note, []).append(str(rhs))
    return [
        note if len(numbers) == len(outcomes) else f"For rhs {', '.join(numbers)}: {note}"
        for note, numbers in about.items()
    ]
