"""Stage 2 for `--f l2` within bounds and a sum, by the active-set method.

Where A is ill posed, the x that give ŷ within the bounds form so thin a set that the dual has no useful minimum. The
primal problem is least squares by the method of weighting (Lawson and Hanson 1974, chapter 22):

    minimise  ‖V(x − x̂)‖² + δ²‖x‖²  within the constraints

Here x̂ is the x of stage 1, the rows of V span those of A, and δ is so small that Vx = Vx̂ holds to rounding.
"""

import dataclasses

import numpy as np

from gerk_cli.arrays import Array, norms, ratios, reciprocal
from gerk_cli.operators.dense import Dense
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.wrappers import Columns
from gerk_cli.preconditioners import qr
from gerk_cli.solvers import optimality
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.methods import active_set_root
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import bounded_models, simplest
from gerk_cli.solvers.stopping import TRUSTED, Goal

_DELTA = 1e-9
"""It changes x by about δ², at worst Ax by δ, and lets rounding change x by at worst EPS / δ."""
_LEAST_VALUE = 1e-10
"""Below this share of the largest, a singular value counts as zero: rounding would leave x fewer than 6 digits."""
_SQUARES = 10
"""The n × n matrices that the SVD and the model hold."""


def solve(problem: Problem, driver: Driver, fitted: Iterate) -> Iterate:
    """The dual is faster for a large A, unless that is ill posed."""
    chosen = _movable(fitted)
    A, threads = Columns(problem.A, chosen), min(problem.A.workspace.threads, problem.k)
    nbytes = active_set_root.reduction_bytes(A, 0) + 8 * _SQUARES * A.n**2
    nbytes += int(A.comm.largest(threads)) * active_set_root.scratch_bytes(A.n, A.n) * 2
    wanted = np.any(fitted.parameters.get("ill_posed", False)) or bounded_models.rotations_are_cheap(A, A.n)
    if not (len(chosen) and wanted and bounded_models.may_hold(problem, nbytes)):
        return simplest.solve(problem, driver, fitted)
    driver.report.used("active set", "the row space of A", "x has bounds or a sum")
    with A.workspace.borrow("the row space of A", nbytes):
        space = driver.once(
            "row space", lambda: _row_space(A, Feasible(problem.settings.f, problem.D), chosen)
        )
        it = driver.once("least norm", lambda: _least_norm(problem, driver, fitted, chosen, space, threads))
    if space["cut"]:
        driver.report.note(
            "A is so ill-conditioned that many x within the constraints fit b to rounding, and this one has the "
            "least norm. For noisy data, give --alpha auto.",
            optimality.distance(it.x - fitted.x, it.x, problem.D) > TRUSTED,
        )
    return _verified(problem, driver, fitted, it)


def _movable(fitted: Iterate) -> Array:
    """All columns but those that are pinned to the same bound for every right-hand side."""
    pinned = fitted.parameters.get("pinned", False)
    return np.flatnonzero(~(pinned & (fitted.x == fitted.x[0])).all(axis=0))


def _row_space(A: Operator, region: Feasible, chosen: Array) -> Record:
    """V for the columns over `scale`, and whether a singular value was "cut" that may not be zero."""
    even = A.weighted(reciprocal(A.survey().row_norms)) if qr.stiff(A) else A
    made = active_set_root.reduced(even, np.zeros((0, A.rows)), region.on_columns(chosen))
    _, values, vh = A.observer.wait(lambda: np.linalg.svd(made["R"], full_matrices=False))
    kept, rank = (values > share * values[0] for share in (_LEAST_VALUE, qr.rank_tolerance(A)))
    return {"V": vh[kept], "scale": made["scale"], "cut": bool(kept.sum() < rank.sum())}


def _least_norm(
    problem: Problem, driver: Driver, fitted: Iterate, chosen: Array, space: Record, threads: int
) -> Iterate:
    V, scale, spec, start = space["V"], space["scale"], problem.settings.f, fitted.x[:, chosen]
    light = _DELTA * scale.min() / scale
    R, c = np.r_[V, np.diag(light)], np.c_[(start * scale) @ V.T, np.zeros_like(start)]
    made = {"R": R, "c": c, "levels": np.r_[np.ones(len(V)), light], "scale": scale}
    own = spec.on_columns(chosen)
    if spec.total is not None:
        fixed = np.delete(fitted.x[0] * spec.summands, chosen)
        own = dataclasses.replace(own, total=spec.total - fixed.sum())
    A = Dense(R * scale, problem.A.workspace)
    model = active_set_root.Root(A, Feasible(own, scale), threads, made)

    def to_x(part: Array) -> Array:
        x = np.tile(fitted.x[0], (len(part), 1))
        x[:, chosen] = part
        return x

    with driver.report.viewing(to_x=to_x, has_residual=False):
        goal, stacked = Goal(problem.settings.tol), problem.replace(b=c, start=start)
        it = bounded_models.converge(stacked, driver, goal, model, norms(c))
    return Iterate(to_x(it.x), it.optimality, it.error)


def _verified(problem: Problem, driver: Driver, fitted: Iterate, it: Iterate) -> Iterate:
    """The error of stage 1 carries over, unless its fit is exact: then it lay in the directions that were cut."""
    A, fit = problem.A, problem.A.forward(it.x)
    gap = optimality.feasibility(A.norms(fit - fitted.fit), it.x, problem.D, A.norms(fitted.fit))
    exact = fitted.residual <= _LEAST_VALUE * problem.b_norms
    result = Iterate(
        it.x,
        np.max([gap, it.optimality, fitted.optimality], axis=0),
        np.maximum(it.error, np.where(exact, 0.0, fitted.error)),
        A.norms(problem.b - fit),
        fit,
    )
    driver.report.show(np.arange(problem.k), result, ratios(result.residual, problem.b_norms))
    return result
