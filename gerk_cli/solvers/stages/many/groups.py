"""Right-hand sides with equal weights form a group, which goes through the pipeline with a factor of its own."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import LimitReached, Survey
from gerk_cli.solvers import pipeline
from gerk_cli.solvers.contract import FIGURES
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record, put, within
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.remarks import merged
from gerk_cli.solvers.stages.many import gaps


def solve(problem: Problem, driver: Driver) -> Iterate:
    """Each group may take as many passes as the run. One that meets a limit gets the parameter "limited"."""
    groups, counter, report = of_equal_weights(problem), problem.A.counter, driver.report
    before = driver.once("before the groups", lambda: {"passes": counter.count})["passes"]

    ends = np.cumsum([len(rhs) for rhs in groups])

    def step(state: Record) -> Record:
        rhs = groups[state["done"]]
        problem.A.observer.count_in_batch(int(ends[state["done"]]) - len(rhs))
        with report.viewing(rhs), driver.journal.apart():
            part = _solve_group(problem.take(rhs), driver)
        report.notes = merged(report.notes)
        results = _entered(within(state, "result"), rhs, part)
        passes, counter.count = max(state["passes"], counter.count), before
        return {"done": state["done"] + 1, "passes": passes} | {f"result.{n}": v for n, v in results.items()}

    first = {
        "done": 0,
        "passes": before,
        "result.x": np.zeros((problem.k, report.x.shape[1]), report.x.dtype),
    }
    state = driver.repeat("groups", first, step, lambda state: state["done"] == len(groups))
    counter.count = max(counter.count, state["passes"])
    report.place(within(state, "result.arrays"))
    return Iterate.of(within(state, "result"))


def _entered(results: Record, rhs: Array, part: Record) -> Record:
    """A further output is NaN for a group that does not give it."""
    k = len(results["x"])
    for name in part.keys() - results.keys():
        if name.startswith("arrays."):
            results = results | {name: np.full((k, *part[name].shape[1:]), np.nan, part[name].dtype)}
    return put(results, rhs, part)


def of_equal_weights(problem: Problem) -> list[Array]:
    """The numbers of the right-hand sides in each group."""
    assert problem.weights is not None
    seen: dict[bytes, int] = {}
    own = [seen.setdefault(row.tobytes(), len(seen)) for row in problem.weights]
    labels = np.unique(problem.A.comm.gather(own), axis=1, return_inverse=True)[1].reshape(-1)
    return np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])


def _solve_group(problem: Problem, driver: Driver) -> Record:
    assert problem.weights is not None
    weights, report = problem.weights[0], driver.report
    A = problem.A.weighted(weights)
    group = problem.on(A, problem.b * weights, "a group").replace(
        start=problem.start, start_eps=problem.start_eps
    )
    outer, report.arrays = report.arrays, {}
    try:
        A.surveyed = Survey(**driver.once("survey", lambda: A.survey()._asdict()))
        record = _kept(pipeline.solve(group, driver), driver)
        record |= {f"arrays.{name}": values for name, values in report.placed().items()}
    except LimitReached:
        unknown = np.full(problem.k, np.nan)
        record = (
            Iterate(report.latest(), unknown, unknown, unknown).having(limited=np.isnan(unknown)).record()
        )
    finally:
        group.preconditioning.close()
        report.arrays = outer
    if (rank := group.preconditioning.rank) is not None:
        report.set(rank=rank)
        settings = problem.settings
        if not (settings.penalised or settings.relaxed or settings.f.constrained):
            gaps.note_undetermined(problem, driver, rank < A.n)
    return record


def _kept(result: Iterate, driver: Driver) -> Record:
    """What the verdict needs. The figures go to the report, since not every group has the same ones."""
    driver.report.set(**{name: values for name, values in result.parameters.items() if name in FIGURES})
    change = result.parameters.get("change", np.full(len(result.x), np.inf))
    return Iterate(result.x, result.optimality, result.error, result.residual).having(change=change).record()
