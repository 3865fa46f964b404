"""A sparse x for a large, wide A, by column generation on a working set. It gives up where that does not succeed.

    add the columns that correlate most with the residual, and solve least squares on the set, until Ax = b
    solve  A_Sᴴy = ∂‖x‖  on the support S, for the y of least norm
    while Aᴴy exceeds the unit ball: pin the columns at fault inside it, and solve for y again

Ax = b shows that ŷ = b, and y certifies that x has the least norm of its kind (Fuchs 2004). Each step takes two passes.
"""

import dataclasses
import functools

import numpy as np

from gerk_cli.arrays import Array, multiply, norms, ratios, reciprocal
from gerk_cli.functions import OBJECTIVES, make_objective
from gerk_cli.operators import panels
from gerk_cli.solvers import optimality
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.parameters import settle_objective
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.selection import exactness
from gerk_cli.solvers.stopping import SAFETY, Goal

_STEPS = 8
"""In as many steps the set grows to half the rows, beyond which a sparse x is seldom the simplest."""
_INSIDE = 0.8
_MARGIN = 1e-3


def solve(problem: Problem, driver: Driver) -> Iterate | None:
    A = problem.A
    nbytes = 3 * A.rows * (A.m // 2) * A.dtype.itemsize
    if nbytes > -A.comm.largest(-A.workspace.spare):
        return None
    with A.workspace.borrow("the working set", nbytes), driver.report.viewing(stage=2):
        found = driver.once("few columns", lambda: _search(problem, driver))
    return Iterate.of(found) if "x" in found else None


def _search(problem: Problem, driver: Driver) -> Record:
    nothing: Record = {"found": False}
    back = driver.once("correlations", lambda: {"back": problem.correlations()})["back"]
    first: Record = {"back": back, "chosen": np.zeros(problem.A.n, bool), "steps": 0, "exact": False}
    try:
        state = driver.repeat("fit", first, functools.partial(_grown, problem, driver), _over)
        it = Iterate.of(state) if state["exact"] else None
        if it is None or not Goal(problem.settings.tol).met(it, problem.b_norms).all():
            return nothing
        objective = make_objective(dataclasses.replace(problem.settings.f, lam=1.0))
        first = {"signs": objective.subgradient(it.x[0]), "steps": 0, "exact": False}
        state = driver.repeat("certificate", first, functools.partial(_certified, problem, it.x[0]), _over)
    except np.linalg.LinAlgError:
        return nothing
    lam = _lam(problem, it.x[0], state["images"], back[0]) if state["exact"] else None
    if lam is None:
        return nothing
    driver.report.used("column generation", "none", "x is sparse, and A is wide")
    return it.having(lam=np.array([lam])).record()


def _over(state: Record) -> bool:
    return state["exact"] or state["steps"] >= _STEPS


def _whole_groups(problem: Problem, chosen: Array) -> Array:
    groups = problem.settings.f.groups
    return chosen if groups is None else np.isin(groups, groups[chosen])


class _Columns:
    """Some columns of A in memory, and the factor of their Gram matrix."""

    def __init__(self, problem: Problem, chosen: Array) -> None:
        self.A, self.chosen = problem.A, np.flatnonzero(chosen)
        if len(self.chosen) > self.A.m // 2:
            raise np.linalg.LinAlgError
        self.matrix = self.A.columns(self.chosen)
        self.R = panels.Triangle(panels.cholesky(self.A.comm.sum(panels.gram_of(self.matrix))))

    def product(self, x: Array) -> Array:
        return multiply(x[:, self.chosen], self.matrix.T)

    def inverse(self, g: Array) -> Array:
        """(A_SᴴA_S)⁻¹g, as a block of length n."""
        x = np.zeros((len(g), self.A.n), g.dtype)
        x[:, self.chosen] = self.R.solve(self.R.solve_adjoint(g))
        return x

    def correction(self, r: Array) -> Array:
        return self.inverse(self.A.comm.sum(multiply(r.conj(), self.matrix).conj()))


def _grown(problem: Problem, driver: Driver, state: Record) -> Record:
    A, b, spec, tol, D = problem.A, problem.b, problem.settings.f, problem.settings.tol, problem.D
    scores, chosen = np.abs(state["back"][0]) * reciprocal(D) * ~state["chosen"], state["chosen"].copy()
    width = 1 if spec.groups is None else A.n / (spec.groups.max() + 1)
    chosen[np.argsort(-scores, kind="stable")[: max(int(A.m / (2 * _STEPS * width)), 1)]] = True
    columns = _Columns(problem, chosen := _whole_groups(problem, chosen & (D > 0)))
    x = columns.correction(b)
    x += (step := columns.correction(b - columns.product(x)))
    trimmed = exactness.support(spec, x[0], _MARGIN * tol)(x[0])[None]
    fit = columns.product(trimmed)
    residual = A.norms(b - fit)
    measure, error = (
        optimality.feasibility(residual, trimmed, D, problem.b_norms),
        SAFETY * optimality.distance(step, x, D),
    )
    it = Iterate(trimmed, measure, error, residual, fit)
    driver.report.show(np.arange(1), it, ratios(residual, problem.b_norms), counts=True)
    exact = bool(measure[0] <= max(_MARGIN * tol, optimality.floor(A.n)))
    rest = it.record() if exact else {"back": A.adjoint(b - fit), "chosen": chosen}
    return rest | {"steps": state["steps"] + 1, "exact": exact}


def _certified(problem: Problem, x: Array, state: Record) -> Record:
    """`images` are Aᴴy for the two y that give the signs and x on the pinned columns."""
    signs, objective = state["signs"], make_objective(dataclasses.replace(problem.settings.f, lam=1.0))
    pinned = _whole_groups(problem, signs != 0)
    columns = _Columns(problem, pinned)
    images = problem.A.adjoint(columns.product(columns.inverse(np.array([signs, x])[:, pinned])))
    excess = objective.subgradient(objective.primal(images[0] * ~pinned))
    return {
        "signs": signs + _INSIDE * excess,
        "images": images,
        "steps": state["steps"] + 1,
        "exact": not excess.any(),
    }


def _lam(problem: Problem, x: Array, images: Array, back: Array) -> float | None:
    """A λ for which x = ∇f*(Aᴴy), among those that the continuation would try."""
    spec = problem.settings.f
    first = settle_objective(spec, float(problem.b_norms[0]), back).lam
    assert first is not None and OBJECTIVES[spec.name].selective
    for lam in first * exactness.GROWTH ** np.arange(
        1 if spec.lam is not None else exactness.MOST_RAISES + 1
    ):
        found = make_objective(dataclasses.replace(spec, lam=lam)).primal(lam * images[0] + images[1])
        if norms((found - x)[None])[0] <= problem.settings.tol * norms(x[None])[0]:
            return float(lam)
    return None
