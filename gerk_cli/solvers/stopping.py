"""The one place that says when a method has done enough, and which status a result has.

An x meets `--stop optimality` when its optimality and the estimate of its relative error are both within the tolerance.
A method with a factor gives the estimate itself: the size of the next Newton step. For any other it comes from the
iterates: each time that the optimality has fallen tenfold, the way that x went meanwhile shows how much error a unit
of optimality stands for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, ratios, reciprocal
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate, Record

TRUSTED = 1e-5
"""The largest error with which a run converges when rounding keeps it from the tolerance. A note gives the figure."""
SAFETY = 2.0
"""The factor by which an estimate of the error may fall short."""
FIT_MARGIN = 1e-3
"""Stage 1 goes this far below the tolerance where stage 2 follows, since an error in ŷ would make x fill in."""
_DECADE = 10.0
_GAIN = 0.9
"""A measure counts as better when it is below this share of the best so far."""
_PATIENCE_AT_ROUNDING = 10


@dataclass(frozen=True)
class Goal:
    tol: Any
    """A number, or one for each right-hand side."""
    stop: str = "optimality"
    """A rule of `--stop`, or "measure" for the optimality alone."""
    scale: Array | None = None
    """The column norms, by which errors are measured too."""
    patience: int = 1000
    """The iterations without a gain after which a method has stalled, unless it has run much longer than that."""
    least_factor: float = 0.0
    """The error that a unit of optimality stands for at the least, whatever the iterates show."""
    final: bool = False
    """Whether an x that meets it is the result of the run."""
    remembers: bool = False
    """Whether the largest error that a unit of optimality has ever stood for counts, and not only the last two."""

    def met(self, it: Iterate, b_norms: Array, rhs: Any = slice(None)) -> Array:
        tol = self.tol[rhs] if np.ndim(self.tol) else self.tol
        if self.stop == "residual":
            return it.residual <= tol * b_norms[rhs]
        if self.stop == "change":
            return np.fmin(it.parameters.get("change", np.inf), it.error) <= tol
        if self.stop == "none":
            return np.zeros(len(it.x), bool)
        return (it.optimality <= tol) & ((it.error <= tol) | (self.stop == "measure"))


def new_history(x: Array) -> Record:
    """What is remembered of the iterates of a block."""
    unknown, zero = np.full(len(x), np.inf), np.zeros(len(x))
    sizes = dict.fromkeys(
        (
            "mark",
            "earlier_mark",
            "best",
            "anchor_measure",
            "factor",
            "earlier_factor",
            "moved",
            "error",
            "first_error",
        ),
        unknown,
    )
    return sizes | {
        "steps": zero - 1,
        "best_step": zero,
        "mark_step": zero,
        "rounds": zero,
        "anchor": x,
        "origin": x,
    }


def observe(
    history: Record, before: Array, it: Iterate, goal: Goal, b_norms: Array
) -> tuple[Record, Iterate]:
    """Takes in an iterate that follows the x `before`, and fills in its error."""
    h, measure = history | {"steps": history["steps"] + 1}, it.optimality
    if not h["steps"].any():
        h |= {"anchor": it.x, "anchor_measure": measure, "origin": it.x}
    error = np.full(len(it.x), np.nan) if it.error is None else it.error
    score = np.fmax(measure, error)
    if np.isnan(error).any():
        h, estimate = _extrapolated(h, it, goal)
        if goal.scale is not None:
            # The terms of Ax exceed b by no more than the condition of A, which amplifies rounding.
            estimate = np.maximum(estimate, EPS * norms(goal.scale * it.x) * reciprocal(b_norms))
        error = np.where(np.isnan(error), estimate, error)
    if not h["steps"].any():
        h["first_error"] = np.fmax(error, measure)
    better = score < _GAIN * h["best"]
    h |= {
        "best": np.where(better, score, h["best"]),
        "best_step": np.where(better, h["steps"], h["best_step"]),
    }
    # The best measure is marked each time that the count of steps has doubled.
    if (due := h["steps"] >= 2 * h["mark_step"]).any():
        marks = {"earlier_mark": h["mark"], "mark": h["best"], "mark_step": h["steps"]}
        h |= {name: np.where(due, value, h[name]) for name, value in marks.items()}
    if goal.stop == "change" and h["steps"].all():
        # An x that stands still is waiting for its dual variable, unless it is optimal.
        change = optimality.distance(it.x - before, it.x, None)
        it = it.having(change=np.where(change > optimality.floor(1), change, np.inf))
    return h, it.replace(error=error)


def _extrapolated(h: Record, it: Iterate, goal: Goal) -> tuple[Record, Array]:
    measure = it.optimality
    fallen = measure <= h["anchor_measure"] / _DECADE
    current = np.zeros(len(measure))
    if fallen.any() or np.any(h["factor"] * measure <= np.max(goal.tol)):
        current = ratios(optimality.distance(it.x - h["anchor"], it.x, goal.scale), h["anchor_measure"])
    if fallen.any():
        earlier = h["factor"]
        if goal.remembers:
            earlier = np.maximum(earlier, np.nan_to_num(h["earlier_factor"], posinf=0.0))
        h = h | {
            "anchor": np.where(fallen[:, None], it.x, h["anchor"]),
            "anchor_measure": np.where(fallen, measure, h["anchor_measure"]),
            "factor": np.where(fallen, current, h["factor"]),
            "earlier_factor": np.where(fallen, earlier, h["earlier_factor"]),
        }
    last, earlier = h["factor"], h["earlier_factor"]
    # A factor that has grown from one decade to the next is taken to grow on.
    factor = np.maximum(earlier, last * np.clip(ratios(last, earlier), 1, _DECADE))
    at_floor = measure <= optimality.floor(it.x.shape[1])
    factor = np.where(
        np.isfinite(factor), factor, np.where(at_floor, np.where(np.isfinite(last), last, 1), np.inf)
    )
    estimate = SAFETY * np.maximum(np.maximum(factor, goal.least_factor), current) * measure
    return h, np.where(h["steps"] == 0, np.minimum(estimate, h["moved"]), estimate)


def stalled(history: Record, it: Iterate, goal: Goal) -> Array:
    """Where further steps gain nothing."""
    idle, best_step = history["steps"] - history["best_step"], history["best_step"]
    at_floor = history["best"] <= optimality.floor(it.x.shape[1])
    patience = np.where(
        at_floor, _PATIENCE_AT_ROUNDING + best_step / 4, np.maximum(goal.patience, 2 * best_step)
    )
    # A restart refines x by the true residual. That is over when a whole round has not halved the error.
    refined = (
        (history["steps"] == 0)
        & (history["rounds"] > 1)
        & ~(np.fmax(it.error, it.optimality) < history["error"] / 2)
    )
    return (idle >= patience) | refined | (False if it.exhausted is None else it.exhausted)


def next_round(history: Record, it: Iterate, goal: Goal) -> Record:
    """The history for a restart from `it`. A round that corrects a solution shows by how much that was off."""
    moved = optimality.distance(it.x - history["origin"], it.x, goal.scale)
    kept = {name: history[name] for name in ("factor", "earlier_factor")}
    rounds = history["rounds"] + 1
    return (
        new_history(it.x)
        | kept
        | {
            "rounds": rounds,
            "moved": np.where((rounds > 1) & (it.error <= np.min(goal.tol)), moved, np.inf),
            "error": history["first_error"],
        }
    )


def outlook(history: Record, it: Iterate, tol: Any) -> float:
    """The iterations that the slowest still needs at its recent rate, within ten times as many as it has had."""
    steps, since = history["steps"], history["steps"] - history["mark_step"] // 2
    gained = np.log(ratios(history["earlier_mark"], history["best"]))
    left = np.log(ratios(it.optimality, np.min(tol)))
    expected = since * np.nan_to_num(left / np.maximum(gained, 0), nan=1.0)
    return float(np.max(np.clip(expected, steps, _DECADE * steps)))


def verdicts(it: Iterate, goal: Goal, b_norms: Array) -> Iterator[tuple[str, Array, str]]:
    """For a run that went to its end: (status, where it holds, a note). The first that holds counts."""
    tol, everywhere = goal.tol, np.ones(len(it.x), bool)
    if goal.stop == "none":
        yield "finished", everywhere, "The run ended before its limit, because further steps gained nothing."
        return
    met = goal.met(it, b_norms)
    yield "converged", met, ""
    if goal.stop == "residual":
        note = f"The residual stays at {_worst(ratios(it.residual, b_norms), ~met):.3g}, above --tol."
        yield "stalled", everywhere, f"{note} If Ax = b has no exact solution, use --stop optimality."
    if goal.stop == "change":
        yield (
            "stalled",
            everywhere,
            "x still changes by more than --tol a step, and gains nothing. Loosen --tol.",
        )
    short = ~(it.optimality <= tol)
    yield "stalled", short, f"The optimality stays at {_worst(it.optimality, short):.1e}. Loosen --tol."
    near = it.error <= TRUSTED
    yield (
        "converged",
        near,
        f"Rounding limits the accuracy of x to about {_worst(it.error, near & ~met):.0e}.",
    )
    yield (
        "stalled",
        everywhere,
        f"The optimality is met, but A is so ill-conditioned that x may be off by "
        f"{min(_worst(it.error, ~near), 1):.0e}. "
        "Regularise with --alpha auto, --damp or --noise.",
    )


def _worst(values: Array, where: Array) -> float:
    return float(np.nan_to_num(values, nan=np.inf).max(where=where, initial=0.0))
