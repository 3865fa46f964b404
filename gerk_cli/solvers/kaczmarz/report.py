"""What the method tells of a right-hand side: rows of the log, the result, and advice."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.functions import OBJECTIVES, make_objective
from gerk_cli.operators.operator import Survey
from gerk_cli.solvers.contract import STATUSES, Outcomes, Progress, Settings
from gerk_cli.solvers.kaczmarz.iterate import Iterate, Reading
from gerk_cli.solvers.kaczmarz.tuning import chooses_eps
from gerk_cli.solvers.parameters import typical_size
from gerk_cli.system.communicator import Communicator

_NEAR_ROUNDING = 1e-12
_BROKEN_DOWN = 6
"""Even x = 0 has an automatic ε of only twice the typical entry of b."""
_HEAVY = 100
"""Rows up to this many times the typical norm are ordinary, however loose the tolerance."""


class Outcome(NamedTuple):
    """The result for one right-hand side. None is not known or does not apply."""

    x: Array
    status: str
    iterations: int
    residual: float | None
    optimality: float | None
    lam: float | None
    eps: float | None
    tau: float | None
    f_eps: float | None
    f_tau: float | None
    outliers: int | None
    notes: tuple[str, ...]


def combined(each: Sequence[Outcome]) -> Outcomes:
    names = [name for name in Outcome._fields if name not in ("x", "status", "notes")]
    figures = {name: np.array([getattr(one, name) for one in each], float) for name in names}
    notes = {note: np.array([note in one.notes for one in each]) for some in each for note in some.notes}
    status = np.array([STATUSES.index(one.status) for one in each])
    return Outcomes(np.array([one.x for one in each]), status, figures, notes)


def progress(rhs: int, iterate: Iterate) -> Progress:
    """Both stages advance in every iteration, so a row names no stage."""
    residual, gradient, feasibility = (None, None, None) if iterate.reading is None else iterate.reading[:3]
    objective = make_objective(iterate.spec).value(iterate.x)
    return Progress(rhs, iterate.iterations, None, iterate.x, residual, gradient, feasibility, objective)


def outcome(iterate: Iterate, status: str, settings: Settings, survey: Survey | None) -> Outcome:
    reading, x = (
        iterate.best_so_far(settings.stop) if status in ("limit", "stalled") else (iterate.reading, iterate.x)
    )
    spec, robust = iterate.spec, not iterate.misfit.quadratic
    return Outcome(
        x.copy(),
        status,
        iterate.iterations,
        residual=None if reading is None else reading.residual,
        optimality=None if reading is None else reading.optimality,
        lam=spec.lam,
        eps=iterate.misfit.eps if robust else None,
        tau=iterate.misfit.tau if robust else None,
        f_eps=spec.eps,
        f_tau=spec.tau,
        outliers=None if reading is None else reading.outliers,
        notes=(
            *_notes(iterate, reading, status, settings),
            *(_after_convergence(iterate, settings, survey) if status == "converged" else ()),
        ),
    )


def _notes(iterate: Iterate, reading: Reading | None, status: str, settings: Settings) -> Iterator[str]:
    if reading is None and status != "interrupted":
        yield "The run ended without reading all of A, so the residual of x is not known."
    fitted = reading is not None and reading.residual <= settings.tol and not reading.outliers
    if settings.g != "l2" and fitted and iterate.b.any():
        yield f"Ax equals b to the tolerance, so --g {settings.g} had no effect."
    if chooses_eps(settings) and iterate.misfit.eps > _BROKEN_DOWN * typical_size(Communicator(), iterate.b):
        yield (
            f"The automatic ε of {iterate.misfit.eps:.3g} is far above the typical entry of b, so the fit has "
            "followed the outliers. Give --eps, or use --method accelerated, which withstands more of them."
        )
    if status == "limit":
        yield from _after_limit(iterate, reading, settings)
    if status == "stalled" and reading is not None:
        yield from _after_stall(reading, settings)


def _after_convergence(iterate: Iterate, settings: Settings, survey: Survey | None) -> Iterator[str]:
    if survey is None or not iterate.x.any():
        return
    rows = survey.row_norms[survey.row_norms > 0]
    spread = float(rows.max() / np.median(rows))
    # A row counts in the gradient by the square of its norm.
    if spread > _HEAVY and spread**2 * settings.tol > 1:
        yield (
            f"The largest row of A is {spread:.0e} times the typical one, so the stopping rule barely sees the "
            "typical rows, and x may not fit them. Use --method accelerated."
        )


def _after_limit(iterate: Iterate, reading: Reading | None, settings: Settings) -> Iterator[str]:
    if not iterate.iterations:
        yield "The set-up and the last check used up the limit before the first iteration. Raise the limit."
        return
    yield "Raise the limit or --tol, or use --method accelerated, which needs far fewer passes."
    if not iterate.x.any() and iterate.spec.lam:
        yield "x is still 0, because no entry of x* has passed λ yet. A smaller --lam starts sooner."
    if reading is not None and not reading.balanced and settings.eps and settings.step != "exact":
        yield "A column step moves the fit by about ε at most. --step exact takes longer ones."
    if settings.method in ("srk", "rk"):
        yield _needs_consistency(settings)


def _after_stall(reading: Reading, settings: Settings) -> Iterator[str]:
    if settings.stop == "residual" and reading.optimality <= settings.tol:
        yield (
            f"x is optimal, but no x fits b better: the residual stays at {reading.residual:.3g}. "
            "Use --stop optimality."
        )
    elif reading.optimality <= _NEAR_ROUNDING:
        yield "Rounding error leaves nothing more to gain. Raise --tol."
    elif settings.method in ("srk", "rk"):
        yield f"The residual has stopped falling at {reading.residual:.3g}. {_needs_consistency(settings)}"
    else:
        yield "The run has stopped gaining, as it does when A is ill-conditioned. Use --method accelerated."
    if OBJECTIVES[settings.f.name].selective and reading.optimality > settings.tol:
        yield "If b is noisy, use --method accelerated with --noise."


def _needs_consistency(settings: Settings) -> str:
    other = {"srk": "gerk", "rk": "rek"}[settings.method]
    return f"{settings.method} converges only if Ax = b has a solution. If not, use --method {other}."
