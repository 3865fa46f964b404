"""Automatic parameters that follow ŷ as it converges.

x* stays in range(Aᴴ) and ŷ in range(A) whatever λ and ε are, so the limit is that of their last values.
"""

import math

from gerk_cli.arrays import Array
from gerk_cli.blocks.operator import Operator
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.paper.track import Parameters, Track
from gerk_cli.solvers.parameters import HUBER_TUNING, eps_floor, robust_scale, settle_objective, typical_size

_OBJECTIVE_SLACK, _EPS_SLACK = 1e-3, 1e-2
"""A smaller relative change is not worth disturbing the iterates."""
_STEEPEST_FALL = 0.1


def parameters(
    operator: Operator, track: Track, settings: Settings, pull: float, fit: tuple[float, Array] | None
) -> Parameters:
    """`pull` is ‖D⁻¹Aᴴψ(b − ŷ)‖. `fit` is ‖ŷ‖ and Aᴴŷ, if f has automatic parameters."""
    present = new = track.parameters
    if fit is not None:
        spec = settle_objective(settings.f, *fit)
        new = Parameters(spec.lam, spec.eps, spec.tau, present.eps)
    if not track.iterations:
        return new
    if all(_close(old, value, _OBJECTIVE_SLACK) for old, value in zip(present, new, strict=True)):
        new = present
    if settings.g == "huber" and settings.eps is None:
        eps = _next_eps(operator, track, settings.tol, pull)
        new = new if _close(present.eps, eps, _EPS_SLACK) else new._replace(eps=eps)
    return new


def _close(old: float | None, new: float | None, slack: float) -> bool:
    return old is None or new is None or math.isclose(old, new, rel_tol=slack)


def _next_eps(operator: Operator, track: Track, tol: float, pull: float) -> float:
    """A step moves ŷ by about ε. So ε stays above the pull, which tells how far ŷ has still to go."""
    survey, eps = operator.survey(), track.misfit.eps
    left = (track.b - track.y)[survey.row_norms > 0]
    # The method never learns the rank. A bound on it serves, while it leaves half of the rows to look at.
    rank = min(int((survey.column_norms > 0).sum()), len(left) // 2)
    scale = HUBER_TUNING * robust_scale(operator.team, left, rank)
    floor = eps_floor(typical_size(operator.team, track.b), tol)
    return max(scale, min(eps, pull), _STEEPEST_FALL * eps, floor)
