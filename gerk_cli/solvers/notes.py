"""What the user should know of a result beyond its status: what had no effect, a rank that was cut, amplified noise."""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import EPS, Array, dots, norms, ratios
from gerk_cli.functions import OBJECTIVES
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import noise, simplest

Notes = Iterator[tuple[str, Array | bool]]
"""Sentences, and the right-hand sides that they are about."""

_ILL_CONDITIONED = 100.0
"""The amplification of noise, with columns of norm 1, from which A and not b is to blame for a noisy x."""
_NOISY = 1 / 3
"""The share of x that its standard error may reach."""
_CANCELLATION = 1e6
"""Without spare rows, the excess of ‖Dx‖ over ‖b‖ that few measurements are accurate enough to bear."""
_NO_GAP = 1e6
"""An amplification at which the singular values that are kept run on into those that were cut."""
_FULL = 0.8
_PROBES = 8
_REGULARISE = "Regularise with --alpha auto, or with --damp or --noise."


def of_two_stages(problem: Problem, driver: Driver, fitted: Iterate, result: Iterate) -> None:
    settings, P = problem.settings, problem.preconditioning
    M = P.M if P.rank is not None and not settings.f.constrained else None

    def write() -> dict:
        notes = [*_of_stage_two(problem, fitted, result)]
        notes += no_effect(settings, problem.size, P.rank, fitted.parameters["unique"])
        if not settings.relaxed and not settings.f.constrained:
            spread = fitted.residual if settings.g == "l2" else None
            notes += of_conditioning(
                problem.A, M, settings, problem.size, result.x, problem.A.norms(result.fit), spread
            )
        for note, where in notes:
            driver.report.note(note, where)
        return {"written": True}

    driver.once("notes", write)


def no_effect(settings: Settings, size: tuple[int, int], rank: int | None, unique: Array | bool) -> Notes:
    m, n = size
    if settings.g != "l2" and rank == m and not settings.f.constrained:
        remedy = "Give --alpha auto to let it act."
        yield (
            f"A has full row rank, so it fits any b: --g had no effect, and outliers cannot show. {remedy}",
            True,
        )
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
    size: tuple[int, int],
    x: Array,
    fit: Array,
    residual: Array | None,
) -> Notes:
    """`fit` is ‖Ax‖, `residual` is that of least squares, and M is a factor."""
    (m, n), D = size, A.survey().column_norms
    spare, gain = 0, 0.0
    if M is not None and M.rank and not M.passes:
        # Hutchinson's estimates of the traces of (AᴴA)⁺, with and without scaled columns.
        z = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, A.n)).astype(A.dtype)
        variance, gain = (float(np.abs(dots(v, M(v))).mean()) for v in (z, D * z))
        spare, gain = m - M.rank, (gain / M.rank) ** 0.5
    if (
        M is not None
        and M.rank is not None
        and M.rank < min(m, n)
        and (settings.f.name == "l2" or gain > _NO_GAP)
    ):
        cut = "was cut at" if gain > _NO_GAP else "is only"
        yield (
            (
                f"The rank of A {cut} {M.rank:,} of {min(m, n):,}, so the data does not determine all of x"
                f"{', and this x has the least norm' * (settings.f.name == 'l2')}. If the columns should be independent, "
                "centre them or change their basis; if the problem is ill posed, give --alpha auto."
            ),
            True,
        )
    if OBJECTIVES[settings.f.name].selective and (M is None or M.rank != n):
        return
    if A.precision > EPS and gain * n**0.5 * A.precision > _NOISY:
        yield (
            f"A is singular within the rounding of float32, so x is mostly amplified noise. {_REGULARISE}",
            True,
        )
    elif spare > 0 and residual is not None:
        errors = ratios(residual * (variance / spare) ** 0.5, norms(x))
        noisy = (errors > _NOISY) & (gain > _ILL_CONDITIONED) & x.any(axis=1)
        yield f"x is mostly noise in b, amplified by an ill-conditioned A. {_REGULARISE}", noisy
    elif (cancels := (excess := ratios(norms(D * x), fit)) > _CANCELLATION).any():
        least = excess[cancels].min()
        yield (
            (
                f"The terms of Ax are {least:.0e} times as large as their sum. Unless A and b are accurate to "
                f"{1 / least:.0e}, x is mostly amplified noise. {_REGULARISE}"
            ),
            cancels,
        )


def _of_stage_two(problem: Problem, fitted: Iterate, result: Iterate) -> Notes:
    settings, chosen, rank = (
        problem.settings,
        ~fitted.parameters["settled"],
        noise.estimated_rank(problem, fitted),
    )
    if OBJECTIVES[settings.f.name].selective and not settings.relaxed and chosen.any():
        freedom = simplest.complexity(problem, result)
        full = chosen & (freedom >= _FULL * rank) & (rank > 0)
        spare = "--noise auto --refit, " * (rank < problem.size[0])
        yield (
            (
                f"x has {freedom.max():,} degrees of freedom, and A has a rank of about {rank:,}, so x may be "
                "fitting noise. "
                f"Try {spare}--alpha auto --refit, or --noise δ."
            ),
            full,
        )
    if settings.noise_auto and problem.preconditioning.rank is None and rank < problem.size[1]:
        yield f"δ rests on an estimate of {rank:,} for the rank of A, which was not factored.", True
    if (
        "noise" in result.parameters
        and (zero := ~result.x.any(axis=1) & (result.parameters["noise"] > 0)).any()
    ):
        yield (
            f"x is zero, because δ = {result.parameters['noise'][zero].max():.3g} covers all of b that A explains. "
            "Lower --noise.",
            zero,
        )
