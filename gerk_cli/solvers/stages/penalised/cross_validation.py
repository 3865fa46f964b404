"""`--alpha auto` by cross-validation: the folds follow a path of falling α, and the best on held-out rows is taken."""

import contextlib
import functools

import numpy as np

from gerk_cli.arrays import Array, ratios
from gerk_cli.operators.operator import LimitReached
from gerk_cli.solvers import validation
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record, put, within
from gerk_cli.solvers.penalised import setup
from gerk_cli.solvers.penalised.columns import widened
from gerk_cli.solvers.penalised.folded import Fits, Folded, Point
from gerk_cli.solvers.penalised.grid import Grid, grid_for
from gerk_cli.solvers.penalised.path import Path
from gerk_cli.solvers.penalised.subproblem import Subproblem
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.changes import centring


def choose(problem: Problem, driver: Driver) -> Iterate:
    """For each right-hand side the parameters "alpha" and "validation_error", and the x and ε that go with them."""
    folds = validation.folds(problem)

    def step(state: Record) -> Record:
        rhs = np.array([state["done"]])
        with driver.report.viewing(rhs):
            best = put(within(state, "best"), rhs, _one(problem.take(rhs), driver, folds).record())
        return {"done": state["done"] + 1} | {f"best.{name}": values for name, values in best.items()}

    first = {"done": 0, "best.x": problem.zeros()}
    best = Iterate.of(
        within(driver.repeat("paths", first, step, lambda state: state["done"] == problem.k), "best")
    )
    validation.publish(problem, driver, best.parameters["table"])
    return best


def _one(problem: Problem, driver: Driver, folds: validation.Folds) -> Iterate:
    with_offset = problem.settings.constant is not None
    solved = centring.with_offset(problem) if with_offset else problem
    (sub,) = setup.subproblems(problem, solved, driver)
    start = setup.simplest(solved, [sub], driver)
    grid = grid_for(sub.penalty, start.gradient[0], solved.D, problem.settings.refit)
    driver.report.used(f"cross-validation in {len(folds)} folds", "none", "α is chosen from the data")

    def ended(state: Record) -> bool:
        return state["stuck"] or grid.ended(folds, state["errors"], state["training"][-1:].sum())

    with (
        contextlib.closing(Path(Folded(solved, folds, sub), driver)) as path,
        driver.report.viewing(to_x=lambda x: x[:, : problem.A.n]),
    ):
        step = functools.partial(_advanced, path, grid)
        chosen = widened(sub.penalty, start.x[0], start.gradient[0]) | path.columns.takes_all()
        state = driver.repeat("path", _first_state(sub, start, chosen, len(folds)), step, ended)
    simplest = folds.errors(sub.b - start.fit[0], problem.settings.g != "l2")
    it = _choice(problem, driver, folds, grid, state, simplest)
    return centring.without_offset(problem, it) if with_offset else it


def _first_state(sub: Subproblem, start: Iterate, chosen: Array, folds: int) -> Record:
    """The last `Fits` and their working sets, the `Point`s so far, and the x of the best."""
    eps = np.full(folds + 1, sub.misfit.eps)
    fits = Fits(np.repeat(start.x, folds + 1, axis=0), eps, eps, eps)
    state = {f"fits.{name}": values for name, values in fits._asdict().items()}
    state |= dict.fromkeys(Point._fields, np.zeros(0)) | {"errors": np.zeros((0, folds)), "best": start.x[0]}
    return state | {"chosen": np.tile(chosen, (folds + 1, 1)), "again": False, "stuck": False}


def _advanced(path: Path, grid: Grid, state: Record) -> Record:
    folds = path.folded.folds
    alphas, fits = grid.next_alphas(folds, state["errors"]), Fits(**within(state, "fits"))
    found = path.next_round(alphas, fits, state["chosen"], state["again"])
    if found is None:
        return state | {"stuck": True}
    state = state | {"again": np.array_equal(found.chosen, state["chosen"]), "chosen": found.chosen}
    state |= {f"fits.{name}": values for name, values in found.last._asdict().items()}
    for alpha, point, x in zip(alphas, found.points, found.solutions, strict=False):
        state |= {name: np.concatenate([state[name], [value]]) for name, value in point._asdict().items()}
        means = folds.mean(state["errors"])
        is_best = means.argmin() == len(means) - 1
        state["best"] = x if is_best else state["best"]
        shown = Iterate(x[None], np.full(1, np.nan)).having(
            alpha=np.array([alpha]), validation_error=means[-1:]
        )
        with path.driver.report.viewing(tentative=not is_best):
            path.driver.report.show(
                np.arange(1), shown, ratios(state["residual"][-1:], path.folded.problem.b_norms), True
            )
    return state


def _choice(
    problem: Problem, driver: Driver, folds: validation.Folds, grid: Grid, state: Record, simplest: Array
) -> Iterate:
    """`simplest` are the errors of the simplest x."""
    errors = state["errors"]
    if not len(errors):
        raise LimitReached
    best, means = grid.best(folds, errors), folds.mean(errors)
    useless = not folds.clearly_lower(errors[means.argmin()], simplest)
    validation.note_ends(driver, useless, best == len(errors) - 1)
    residuals = ratios(state["residual"], problem.b_norms)
    table = validation.table(
        grid.alphas[: len(errors)], means, folds.spread(errors), state["nnz"], residuals, best
    )
    return Iterate(state["best"][None]).having(
        alpha=grid.alphas[[best]],
        validation_error=means[[best]],
        eps=state["eps"][[best]],
        table=table[None] if problem.settings.path else table[None, :0],
    )
