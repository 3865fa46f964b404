"""Stage 2 for `--f l2` within bounds and a sum, by the active-set method.

Where A is ill posed, the x that give ŷ within the bounds form so thin a set that the dual has no useful minimum. The
primal problem is least squares by the method of weighting (Lawson and Hanson 1974, chapter 22):

    minimise  ‖V(x − x̂)‖² + δ²‖x‖²  within the constraints

Here x̂ is the x of stage 1, the rows of V span those of A, and δ is so small that Vx = Vx̂ holds to rounding.
"""

import dataclasses

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, ratios, reciprocal
from gerk_cli.operators.dense import Dense
from gerk_cli.operators.wrappers import Columns
from gerk_cli.preconditioners import qr
from gerk_cli.solvers import optimality
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.methods.active_set import on_root
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.bounded import models
from gerk_cli.solvers.stages.selection import simplest
from gerk_cli.solvers.stopping import TRUSTED, Goal

_DELTA = 4e-9
"""It changes x by about δ², at worst Ax by δ, and lets rounding change x by at worst EPS / δ."""
_CUTS = np.array([1e-10, 1e-9, 1e-8])
"""Shares of the largest singular value below which one counts as zero. Rounding errors in x grow as EPS/σ + EPS‖r‖/σ²,
so the first leaves 6 digits in an exact fit. The last changes the fit as much as can be allowed."""
_SQUARES = 10
"""The n × n matrices that the SVD and the model hold."""
_NOTE = (
    "A is so ill-conditioned that many x within the constraints fit b equally well, and this one has the least norm. "
    "For noisy data, give --alpha auto."
)


def solve(problem: Problem, driver: Driver, fitted: Iterate) -> Iterate:
    """The dual is faster for a large A, unless that is ill posed."""
    chosen = _movable(fitted)
    A, threads = Columns(problem.A, chosen), min(problem.A.workspace.threads, problem.k)
    if not len(chosen):
        return fitted
    nbytes = on_root.reduction_bytes(A, 0) + 8 * _SQUARES * A.n**2
    nbytes += int(A.comm.largest(threads)) * on_root.scratch_bytes(A.n, A.n) * 2
    wanted = np.any(fitted.parameters.get("ill_posed", False)) or models.rotations_are_cheap(A, A.n)
    if not (wanted and models.may_hold(problem, nbytes)):
        return simplest.solve(problem, driver, fitted)
    driver.report.used("active set", "the row space of A", "x has bounds or a sum")
    cuts, inherited = _cuts(problem, fitted)
    with A.workspace.borrow("the row space of A", nbytes):
        space, it = driver.once("row space", lambda: _row_space(problem, A)), fitted
        for cut in np.unique(cuts):
            rhs = np.flatnonzero(cuts == cut)
            with driver.report.viewing(rhs), driver.journal.within(f"cut at {cut:g}"):
                part = _least_norm(problem.take(rhs), driver, fitted.x[rhs], A, space, cut, threads)
            it = it.put(rhs, part)
    return _verified(problem, driver, fitted, it.replace(error=np.maximum(it.error, inherited)))


def _movable(fitted: Iterate) -> Array:
    """All columns but those that are pinned to the same bound for every right-hand side."""
    pinned = fitted.parameters.get("pinned", False)
    return np.flatnonzero(~(pinned & (fitted.x == fitted.x[0])).all(axis=0))


def _cuts(problem: Problem, fitted: Iterate) -> tuple[Array, Array]:
    """The least cut that takes away what rounding left open in stage 1, and the error of that stage where none does."""
    needed = np.sqrt(EPS * ratios(fitted.residual, problem.b_norms) / TRUSTED)
    helps = fitted.parameters.get("ill_posed", False) & (fitted.error > TRUSTED) & (needed <= _CUTS[-1])
    return _CUTS[np.searchsorted(_CUTS, np.where(helps, needed, 0.0))], np.where(helps, 0.0, fitted.error)


def _row_space(problem: Problem, A: Columns) -> Record:
    """The SVD for the columns over `scale`. Weights do not change the row space, so heavy rows lose theirs."""
    even = A.weighted(reciprocal(A.survey().row_norms)) if qr.stiff(A) else A
    region = Feasible(problem.settings.f, problem.D).on_columns(A.chosen)
    made = on_root.reduced(even, np.zeros((0, A.rows)), region)
    _, values, vh = A.observer.wait(lambda: np.linalg.svd(made["R"], full_matrices=False))
    return {"values": ratios(values, values[0]), "V": vh, "scale": made["scale"]}


def _least_norm(
    problem: Problem, driver: Driver, x: Array, A: Columns, space: Record, cut: float, threads: int
) -> Iterate:
    V, scale, spec = space["V"][space["values"] > cut], space["scale"], problem.settings.f
    start, light = A.analyse(x), _DELTA * scale.min() / scale
    R, c = np.r_[V, np.diag(light)], np.c_[(start * scale) @ V.T, np.zeros_like(start)]
    made = {"R": R, "c": c, "levels": np.r_[np.ones(len(V)), light], "scale": scale}
    own, fixed = spec.on_columns(A.chosen), x[0] - A.synthesise(start[:1])[0]
    if spec.total is not None:
        own = dataclasses.replace(own, total=spec.total - np.sum(fixed * spec.summands))
    model = on_root.Root(Dense(R * scale, A.workspace), Feasible(own, scale), threads, made)

    def to_x(part: Array) -> Array:
        return fixed + A.synthesise(part)

    with driver.report.viewing(to_x=to_x, has_residual=False):
        goal, stacked = Goal(problem.settings.tol), problem.replace(b=c, start=start)
        it = models.converge(stacked, driver, goal, model, norms(c))
    if np.any(space["values"][len(V) :] > qr.rank_tolerance(A)):
        driver.report.note(_NOTE, optimality.distance(it.x - start, it.x, scale) > TRUSTED)
    return Iterate(to_x(it.x), it.optimality, it.error)


def _verified(problem: Problem, driver: Driver, fitted: Iterate, it: Iterate) -> Iterate:
    A, fit = problem.A, problem.A.forward(it.x)
    gap = optimality.feasibility(A.norms(fit - fitted.fit), it.x, problem.D, A.norms(fitted.fit))
    measure = np.max([gap, it.optimality, fitted.optimality], axis=0)
    result = Iterate(it.x, measure, it.error, A.norms(problem.b - fit), fit)
    driver.report.show(np.arange(problem.k), result, ratios(result.residual, problem.b_norms))
    return result
