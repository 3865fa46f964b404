"""b − Ax for all right-hand sides, brought to the first rank."""

import functools
import math

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.run import sheets
from gerk_cli.run.problem import Problem
from gerk_cli.solvers.contract import Outcomes
from gerk_cli.system.mpi import collect


def space_for(problem: Problem) -> Array | None:
    """On the first rank. It is taken before the solve, which a full disk would otherwise waste."""
    workspace, shape = problem.operator.workspace, (problem.operator.m, problem.k)
    if workspace.comm.rank:
        return None
    nbytes = math.prod(shape) * problem.dtype.itemsize
    fits = nbytes <= workspace.spare // 4
    workspace.claim("the residuals", nbytes * fits)
    return sheets.blank(shape, problem.dtype, None if fits else workspace)


def fill(whole: Array | None, problem: Problem, outcomes: Outcomes) -> Array | None:
    """Gives it with a column for each right-hand side, unless there is only one. It takes a pass for each batch."""
    A, comm = problem.operator, problem.operator.workspace.comm
    A.counter.add()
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
