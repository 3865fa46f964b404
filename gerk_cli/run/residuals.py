"""b − Ax for all right-hand sides, brought to the first rank."""

import functools

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.run import sheets
from gerk_cli.run.problem import Problem
from gerk_cli.solvers.contract import Outcomes
from gerk_cli.system.mpi import collect


def of_all(problem: Problem, outcomes: Outcomes) -> Array | None:
    """With a column for each right-hand side, unless there is only one. It takes a pass for each batch."""
    A, workspace = problem.operator, problem.operator.workspace
    comm, nbytes = workspace.comm, A.m * problem.k * problem.dtype.itemsize
    A.counter.add()
    whole = None
    if comm.rank == 0:
        fits = nbytes <= workspace.spare // 2
        workspace.claim("the residuals", nbytes * fits)
        whole = sheets.blank((A.m, problem.k), problem.dtype, None if fits else workspace)
    heights = comm.gather(A.rows)
    for batches, own in problem.sweep(functools.partial(problem.residuals, outcomes=outcomes), "residuals"):
        if problem.split:
            places = [(columns, 0) for columns in batches]
        else:
            places = [(batches[0], sum(heights[:rank])) for rank in range(comm.size)]
        for sender, (columns, first_row) in enumerate(places):
            parts = list(collect(comm, own.reshape(-1)[: own.size * (sender == comm.rank)]))
            if whole is not None and heights[sender]:
                block = parts[0] if sender == 0 else np.concatenate(parts)
                sheets.put(whole, columns, block, first_row)
    return whole[:, 0] if whole is not None and problem.k == 1 else whole
