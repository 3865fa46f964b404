"""What the user should know of a result beyond its status: what had no effect, a rank that was cut, amplified noise."""

import contextlib
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import EPS, Array, dots, norms, ratios, reciprocal
from gerk_cli.functions import OBJECTIVES
from gerk_cli.operators.operator import LimitReached, Operator
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.preconditioners.dense_factor import DenseFactor
from gerk_cli.solvers import leverage
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.selection import noise, simplest

Notes = Iterator[tuple[str, Array | bool]]
"""Sentences, and the right-hand sides that they are about."""
Size = tuple[int, int]
"""The counts of the rows and columns that are not zero."""

_ILL_CONDITIONED = 100.0
"""The amplification of noise, with columns of norm 1, from which A and not b is to blame for a noisy x."""
_NOISY = 1 / 3
"""The share of x that its standard error may reach."""
_CANCELLATION = 1e6
"""Without spare rows, the excess of ‖Dx‖ over ‖b‖ that few measurements are accurate enough to bear."""
_NO_GAP = 1e6
"""An amplification at which the singular values that are kept run on into those that were cut."""
_FULL = 0.8
"""The share of the rank from which x is not sparse."""
_PROBES = 8
_REGULARISE = "Regularise with --alpha auto, or with --damp or --noise."


def of_two_stages(problem: Problem, driver: Driver, fitted: Iterate, result: Iterate) -> None:
    def write() -> Record:
        with contextlib.suppress(LimitReached):
            for note, where in _all(problem, fitted, result):
                driver.report.note(note, where)
        return {"written": True}

    driver.once("notes", write)


def _all(problem: Problem, fitted: Iterate, result: Iterate) -> Notes:
    A, settings, P = problem.A, problem.settings, problem.preconditioning
    M = None if P.rank is None else P.M
    yield from _of_stage_two(problem, fitted, result)
    yield from no_effect(settings, problem.size, P.rank, fitted.parameters["unique"])
    if M is None and settings.f.name == "l2" and np.any(fitted.parameters.get("nullity", 0)):
        yield _unseen(problem, fitted), True
    if not settings.relaxed and not settings.f.constrained:
        residual = fitted.residual if settings.g == "l2" else None
        yield from of_conditioning(A, M, settings, problem.size, result.x, A.norms(result.fit), residual)
    if settings.g != "l2" and isinstance(M, DenseFactor) and (note := leverage.note(A, M, problem.size[0])):
        yield note, True


def no_effect(settings: Settings, size: Size, rank: int | None, unique: Array | bool) -> Notes:
    m, n = size
    if settings.g != "l2" and rank == m and not settings.f.constrained:
        note = "A has full row rank, so it fits any b: --g had no effect, and outliers cannot show."
        yield f"{note} Give --alpha auto to let it act.", True
    if settings.f.name != "l2" and n and not settings.relaxed:
        cause = (
            "Only one x within the bounds fits best" if settings.f.constrained else "A has full column rank"
        )
        yield (
            f"{cause}, so x is unique and --f had no effect. --alpha auto, --noise or --damp give it one.",
            unique,
        )


def of_conditioning(
    A: Operator,
    M: Preconditioner | None,
    settings: Settings,
    size: Size,
    x: Array,
    fit: Array,
    residual: Array | None,
) -> Notes:
    """M is a factor, `fit` is ‖Ax‖, and `residual` is that of least squares."""
    (m, n), D, rank = size, A.survey().column_norms, None if M is None else M.rank
    variance, gain = _amplification(A, M) if M is not None and rank and not M.passes else (0.0, 0.0)
    if rank is not None and rank < min(m, n) and (settings.f.name == "l2" or gain > _NO_GAP):
        yield _rank_note(settings, "was cut at" if gain > _NO_GAP else "is only", rank, min(m, n)), True
    if OBJECTIVES[settings.f.name].selective and rank != n:
        return
    if A.precision > EPS and gain * n**0.5 * A.precision > _NOISY:
        yield (
            f"A is singular within the rounding of float32, so x is mostly amplified noise. {_REGULARISE}",
            True,
        )
    elif rank and variance and m > rank and residual is not None:
        errors = ratios(residual * (variance / (m - rank)) ** 0.5, norms(x))
        noisy = (errors > _NOISY) & (gain > _ILL_CONDITIONED) & x.any(axis=1)
        yield f"The solution is mostly noise in b, amplified by an ill-conditioned A. {_REGULARISE}", noisy
    elif (cancels := (excess := ratios(norms(D * x), fit)) > _CANCELLATION).any():
        least = excess[cancels].min()
        note = f"The terms of Ax are {least:.0e} times as large as their sum. Unless A and b are accurate to"
        yield f"{note} {1 / least:.0e}, x is mostly amplified noise. {_REGULARISE}", cancels


def _amplification(A: Operator, M: Preconditioner) -> tuple[float, float]:
    """Hutchinson's estimates of the trace of (AᴴA)⁺, and of the root mean square of 1/σ with columns of norm 1."""
    assert M.rank
    z, D = (
        np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, A.n)).astype(A.dtype),
        A.survey().column_norms,
    )

    def trace(probes: Array) -> float:
        return float(np.abs(dots(probes, M(probes))).mean())

    # Solves with a large sparse factor are dear, and two tell a well-conditioned A.
    if (gain := (trace(D * z[:2]) / M.rank) ** 0.5) < _ILL_CONDITIONED / 10:
        return gain**2 * float(np.sum(reciprocal(D) ** 2)), gain
    return trace(z), (trace(D * z) / M.rank) ** 0.5


def _rank_note(settings: Settings, verb: str, rank: int, full: int) -> str:
    least = ", and this x has the least norm" if settings.f.name == "l2" else ""
    return (
        f"The rank of A {verb} {rank:,} of {full:,}, so the data does not determine all of x{least}. If the columns "
        "should be independent, centre them or change their basis; if the problem is ill posed, give --alpha auto."
    )


def _unseen(problem: Problem, fitted: Iterate) -> str:
    """Without a factor, a very small singular value looks like zero."""
    rank, full = noise.estimated_rank(problem, fitted), min(problem.size)
    return _rank_note(problem.settings, "seems to be about", min(rank, full - 1), full)


def _of_stage_two(problem: Problem, fitted: Iterate, result: Iterate) -> Notes:
    settings, chosen = problem.settings, ~fitted.parameters["settled"]
    (m, n), rank = problem.size, noise.estimated_rank(problem, fitted)
    if OBJECTIVES[settings.f.name].selective and not settings.relaxed and chosen.any():
        freedom = simplest.complexity(problem, result)
        note = f"x has {freedom.max():,} degrees of freedom, and A has a rank of about {rank:,}"
        remedy = f"Try {'--noise auto --refit, ' * (rank < m)}--alpha auto --refit, or --noise δ."
        yield f"{note}, so x may be fitting noise. {remedy}", chosen & (freedom >= _FULL * rank) & (rank > 0)
    if settings.noise_auto and problem.preconditioning.rank is None and rank < n:
        yield f"δ rests on an estimate of {rank:,} for the rank of A, which was not factored.", True
    radii = result.parameters.get("noise", np.zeros(problem.k))
    if (zero := ~result.x.any(axis=1) & (radii > 0)).any():
        yield (
            f"x is zero, because δ = {radii[zero].max():.3g} covers all of b that A explains. Lower --noise.",
            zero,
        )
