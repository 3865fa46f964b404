"""What the iteration cannot learn and a factor tells: the rank, and whether x is noise or far from a best fit."""

import contextlib

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Candidate, Preconditioner
from gerk_cli.solvers import notes, optimality, plan
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.stages.rank import fills_gaps

_SHARE = 0.1
"""Of the time of the run, which the factor may add."""
_FAR = 100.0
"""Times the tolerance."""


def diagnose(
    A: Operator, b: Array, x: Array, settings: Settings, converged: Array
) -> list[tuple[str, Array | bool]]:
    """Its passes are not the method's, and are not counted. It says nothing where no factor is cheap."""
    counter, survey = A.counter, A.survey()
    size = int(np.count_nonzero(survey.row_norms)), int(np.count_nonzero(survey.column_norms))
    with counter.paused(), np.errstate(all="ignore"), contextlib.ExitStack() as stack:
        stack.callback(A.workspace.claim, "a factor of A", 0)
        M = _factor(A, settings, max(plan.CHEAP_FLOP, _SHARE * counter.count * A.pass_flop))
        if M is None:
            return []
        unique = M.rank == size[1] and not fills_gaps(settings.f, survey.column_norms)
        found = [*notes.no_effect(settings, size, M.rank, unique)]
        fit, gradient = A.gradient(x, b)
        if settings.g != "l2":
            return [*found, *notes.of_conditioning(A, M, settings, size, x, A.norms(fit), None)]
        step = M(gradient)
        fit = A.forward(x + step)
        found += notes.of_conditioning(A, M, settings, size, x + step, A.norms(fit), A.norms(b - fit))
    error = np.nan_to_num(optimality.distance(step, x + step, None), posinf=0)
    far = converged & (error > _FAR * settings.tol) & (settings.stop == "optimality")
    if far.any():
        note = f"The rule is met, but A is so ill-conditioned that x is still {error[far].max():.0e} from a best fit."
        found.append((f"{note} Use --method accelerated.", far))
    return found


def _factor(A: Operator, settings: Settings, most_flop: float) -> Preconditioner | None:
    """The most reliable that costs no more than this."""
    built: Preconditioner | Candidate | None
    for built in reversed(plan.factors(A, Settings(seed=settings.seed), A.workspace.spare)):
        while isinstance(built, Candidate) and built.flop <= most_flop and built.nbytes <= A.workspace.spare:
            with A.workspace.borrow("a factor of A", built.nbytes):
                built = built.build()
        if isinstance(built, Preconditioner):
            A.workspace.claim("a factor of A", built.nbytes)
            return built
    return None
