"""The scales of a robust problem: those of b and of its residual. Paired rows count as one complex row."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.response import joined
from gerk_cli.solvers import parameters
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.problem import Problem


def counted_rows(problem: Problem) -> Array:
    """Those that tell of the noise."""
    used = problem.used_rows
    return used[::2] | used[1::2] if problem.A.paired else used


def zeroed(problem: Problem, x: Array) -> Array:
    """How many residuals a fit can make zero. Without a factor, a bound that leaves half of the rows."""
    (m, n), rank, spec = problem.size, problem.preconditioning.M.rank, problem.settings.f
    rank = min(n, m // 2) if rank is None else rank
    if spec.constrained:
        return np.minimum(rank, ((spec.lower < x) & (x < spec.upper)).sum(axis=1)) // (1 + problem.A.paired)
    return np.full(len(x), rank // (1 + problem.A.paired))


def automatic_eps(problem: Problem, it: Iterate) -> Array:
    """From a fit by least absolute deviations."""
    A, rank = problem.A, zeroed(problem, it.x)
    r, counted = joined(problem.b - it.fit, A.paired), counted_rows(problem)
    return parameters.automatic_eps(A.comm, r, counted, rank, typical_sizes(problem), problem.settings.tol)


def restrained(problem: Problem, moved: Array, given: Record) -> tuple[Record, Array]:
    A, typical = problem.A, typical_sizes(problem)
    return parameters.restrained(
        A.comm, joined(moved, A.paired), counted_rows(problem), given, typical, problem.settings
    )


def typical_sizes(problem: Problem) -> Array:
    return parameters.typical_sizes(problem.A.comm, joined(problem.b, problem.A.paired))


def taus(problem: Problem) -> Array:
    return parameters.taus(problem.A.comm, joined(problem.b, problem.A.paired), problem.settings)


def sigmas(problem: Problem, r: Array, x: Array) -> Array:
    """The standard deviation of the noise, from the residual r of any x."""
    r, counted = joined(r, problem.A.paired), counted_rows(problem)
    pairs = zip(r if counted.all() else r[:, counted], zeroed(problem, x).tolist(), strict=True)
    return np.array([parameters.robust_scale(problem.A.comm, *pair) for pair in pairs])


def outliers(problem: Problem, it: Iterate) -> Array:
    """The rows beyond 3ε. Least absolute deviations counts with the ε that would be chosen for Huber's misfit."""
    eps = it.parameters["eps"] if problem.settings.g == "huber" else automatic_eps(problem, it)
    return parameters.outliers(problem.A.comm, joined(problem.b - it.fit, problem.A.paired), eps)
