"""`--refit`: stage 1 again, on the entries, groups or singular vectors that were selected."""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.functions import ObjectiveSpec, make_objective
from gerk_cli.operators.operator import Survey
from gerk_cli.operators.wrappers import Columns, Composed, Restricted
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stopping import Goal

Fit = Callable[[Problem, Driver, Goal], Iterate]
_OF_FIT = ("offset", "eps", "tau", "outliers")


def solve(problem: Problem, driver: Driver, selected: Iterate, fit: Fit) -> Iterate:
    """Each right-hand side has a support of its own. The optimality is the worse of the two solves."""

    def step(it: Iterate) -> Iterate:
        rhs = np.flatnonzero(it.parameters["waiting"])[:1]
        with driver.report.viewing(rhs, stage=3):
            return it.put(
                rhs, _one(problem.take(rhs), driver, it.take(rhs), fit).having(waiting=np.zeros(1, bool))
            )

    first = selected.having(waiting=selected.x.any(axis=1))
    return driver.repeat("refit", first, step, lambda it: not it.parameters["waiting"].any())


def _one(problem: Problem, driver: Driver, selected: Iterate, fit: Fit) -> Iterate:
    A, spec, x = problem.A, problem.settings.f, selected.x
    project = make_objective(dataclasses.replace(spec.unconstrained(), lam=1.0)).support(x[0])
    misfit = {
        name: float(selected.parameters[name][0]) for name in ("eps", "tau") if name in selected.parameters
    }
    part: Composed
    if (chosen := _columns(project, x[0])) is not None:
        part, changes = Columns(A, chosen), {"f": spec.on_columns(chosen)}
    else:
        part, changes = Restricted(A, [project]), {"f": ObjectiveSpec(), "row_block": 1, "col_block": 1}  # type: ignore[dict-item]
    part.surveyed = Survey(**driver.once("survey", lambda: part.survey()._asdict()))
    exact = {
        "noise": None,
        "noise_auto": False,
        "damp": 0.0,
        "alpha": None,
        "alpha_auto": False,
        "tests_rank": False,
    }
    own = problem.on(part, problem.b, "the support", False, **changes | exact | misfit).replace(
        start=part.analyse(x)
    )
    with contextlib.closing(own.preconditioning), driver.report.viewing(to_x=part.synthesise):
        it = fit(own, driver, own.goal())
    worst = np.maximum(it.optimality, selected.optimality)
    return selected.replace(
        x=part.synthesise(it.x), optimality=worst, error=it.error, residual=it.residual, fit=it.fit
    ).having(**{name: it.parameters[name] for name in _OF_FIT if name in it.parameters})


def _columns(project: Callable[[Array], Array], x: Array) -> Array | None:
    """The support, if it is a set of columns."""
    v = np.arange(1, len(x) + 1) * (1 + 1j if np.iscomplexobj(x) else 1.0)
    kept = project(v)
    return np.flatnonzero(kept) if np.array_equal(kept, v * (kept != 0)) else None
