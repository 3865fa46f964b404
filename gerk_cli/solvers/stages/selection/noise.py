"""The radius δ of `--noise`."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.parameters import robust_scale
from gerk_cli.solvers.problem import Problem
from gerk_cli.wording import count

_MARGIN = 1.5
"""δ in units of the expected norm of the noise that A can explain."""
_FEWEST_SPARE_ROWS = 5
"""With fewer, the estimate of σ is off by a factor of 2 or more in one case of ten."""


def radius(problem: Problem, fitted: Iterate) -> Array:
    """For `--noise auto`, 1.5 σ √rank, where σ comes from the part of b that A cannot explain."""
    A, settings, (m, _) = problem.A, problem.settings, problem.size
    if not settings.noise_auto:
        return np.full(problem.k, settings.noise)
    residuals = (problem.b - fitted.fit)[:, problem.used_rows]
    rank = np.full(problem.k, _rank(problem, fitted, A.norms(residuals)))
    if settings.f.constrained:
        rank = np.minimum(rank, ((settings.f.lower < fitted.x) & (fitted.x < settings.f.upper)).sum(axis=1))
    if not m:
        return np.zeros(problem.k)
    if (spare := m - int(rank.max())) < _FEWEST_SPARE_ROWS:
        cause = (
            f"only {count(spare, 'row')} more than its rank"
            if spare
            else "full row rank, so it fits any b exactly"
        )
        raise InputError(
            f"--noise auto cannot know the noise: A has {cause}.\n"
            "Give --noise δ, where δ is the expected norm of the noise in b, or --alpha auto, which needs no "
            "spare rows."
        )
    if settings.g == "l2":
        return _MARGIN * A.norms(residuals) * np.sqrt(rank / (m - rank))
    return (
        _MARGIN * np.sqrt(rank) * [robust_scale(A.comm, *each) for each in zip(residuals, rank, strict=True)]
    )


def estimated_rank(problem: Problem, fitted: Iterate) -> int:
    (m, n), rank = problem.size, problem.preconditioning.rank
    nullity = fitted.parameters["nullity"][0] if "nullity" in fitted.parameters else 0
    return rank if rank is not None else round(min(max(n - nullity, 1), m))


def _rank(problem: Problem, fitted: Iterate, residuals: Array) -> int:
    (m, n), rank = problem.size, estimated_rank(problem, fitted)
    if problem.preconditioning.rank is not None:
        return rank
    exact = np.all(residuals <= 10 * problem.settings.tol * problem.b_norms)
    return m if exact and m <= n else min(rank, m - _FEWEST_SPARE_ROWS) if m <= n else rank
