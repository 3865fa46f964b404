"""Automatic parameters that follow ŷ as it converges.

x* stays in range(Aᴴ) and ŷ in range(A) whatever λ and ε are, so the limit is that of their last values.
"""

import math

from gerk_cli.arrays import Array
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz.iterate import Iterate, Parameters
from gerk_cli.solvers.parameters import HUBER_TUNING, eps_floor, robust_scale, settle_objective, typical_size

_OBJECTIVE_SLACK, _EPS_SLACK = 1e-3, 1e-2
"""A smaller relative change is not worth disturbing the iterates."""
_STEEPEST_DECREASE = 0.1
_CRAWL = 3


def chooses_eps(settings: Settings) -> bool:
    return settings.g == "huber" and settings.eps is None


def retune(
    operator: Stored,
    iterate: Iterate,
    settings: Settings,
    gradient_norm: float,
    fit: tuple[float, Array] | None,
) -> tuple[Parameters, bool]:
    """The parameters to go on with, and whether the present ones are those that the data ask for.

    `gradient_norm` is ‖D⁻¹Aᴴψ(b − ŷ)‖. `fit` is ‖ŷ‖ and Aᴴŷ, if f has automatic parameters.
    """
    present = new = iterate.parameters
    if fit is not None:
        spec = settle_objective(settings.f, *fit)
        new = Parameters(spec.lam, spec.eps, spec.tau, present.eps)
    if not iterate.iterations:
        return new, True
    if all(_close(old, value, _OBJECTIVE_SLACK) for old, value in zip(present, new, strict=True)):
        new = present
    if not chooses_eps(settings):
        return new, new == present
    wanted = _eps_of_residual(operator, iterate, settings.tol)
    eps = max(wanted, _least_eps(iterate, gradient_norm))
    if not _close(present.eps, eps, _EPS_SLACK):
        new = new._replace(eps=eps)
    return new, new == present and _close(present.eps, wanted, _EPS_SLACK)


def _close(old: float | None, new: float | None, slack: float) -> bool:
    return old is None or new is None or math.isclose(old, new, rel_tol=slack)


def _eps_of_residual(operator: Stored, iterate: Iterate, tol: float) -> float:
    survey = operator.survey()
    left = (iterate.b - iterate.y)[survey.row_norms > 0]
    # The method never learns the rank. A bound on it serves, while it leaves half of the rows to look at.
    rank = min(int((survey.column_norms > 0).sum()), len(left) // 2)
    floor = eps_floor(typical_size(operator.comm, iterate.b), tol)
    return max(HUBER_TUNING * robust_scale(operator.comm, left, rank), floor)


def _least_eps(iterate: Iterate, gradient_norm: float) -> float:
    """A step moves ŷ by about ε, so ε must not fall below what ŷ has still to go.

    The scale of the residual misses that if a minority of the rows lags behind. The gradient_norm and the recent travel
    of ŷ hold ε up then, and raise it again if ŷ is crawling.
    """
    eps = iterate.misfit.eps
    travel = eps if iterate.checked_y is None else float(abs(iterate.y - iterate.checked_y).max())
    if iterate.checked_eps == eps and travel > _CRAWL * eps:
        return travel
    return min(eps, max(gradient_norm, travel, _STEEPEST_DECREASE * eps))
