"""The Cholesky factor of a sample of the rows of a very tall A.

With s rows, each iteration gains a factor of about √(s/n), whatever the condition. A sample of full rank proves that A
has it too. Rows of high leverage that the sample misses cost one iteration each. The iteration starts from the solution
of the sample (Rokhlin and Tygert 2008).
"""

from typing import Any

import numpy as np

from gerk_cli.arrays import Array, multiply
from gerk_cli.operators import gram
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners import cholesky
from gerk_cli.preconditioners.contract import Candidate, Preconditioner
from gerk_cli.preconditioners.dense_factor import SAMPLED

LEAST_OVERSAMPLING = 16
_PASSES = 3
"""A larger sample saves iterations until its Gram matrix takes about as long as this many passes."""
_ROBUST_PASSES = 0.5
"""A robust misfit has another Hessian, which limits what a closer factor of AᴴA can gain."""
_RUNS_PER_COLUMN = 2
"""Rows are read in runs. Neighbours may be nearly equal, so there must be more runs than columns."""
_FEWEST_RUNS = 512


def candidate(A: Operator, seed: int, robust: bool = False) -> Candidate:
    size = _size(A, _ROBUST_PASSES if robust else _PASSES)

    def build() -> Preconditioner | None:
        spans, weight = sample(A, seed, size)
        return cholesky.factor_of(A, weight * gram.column_gram(A, spans, roomy=True), None, SAMPLED)

    return Candidate(SAMPLED, size * A.n**2 + A.n**3 / 2, cholesky.candidate(A).nbytes, build)


def solution(A: Operator, M: Preconditioner, b: Array, seed: int) -> Array:
    """Of least squares on the sample whose factor is M."""
    (spans, weight), moments = sample(A, seed, _size(A, _PASSES)), np.zeros((len(b), A.n), b.dtype)

    def add(rows: slice, block: Any) -> None:
        moments[:] += multiply(b[:, rows].conj(), block).conj()

    A.visit_rows(add, "pass", spans)
    return M(weight * A.comm.sum(moments))


def _size(A: Operator, passes: float) -> int:
    return int(min(max(passes * A.pass_flop / A.n**2, LEAST_OVERSAMPLING * A.n), A.m))


def sample(A: Operator, seed: int, size: int) -> tuple[list[slice], float]:
    """A run at a random place in each of many equal strata, which misses no period in the data; and m/s."""
    run = max(size // max(_RUNS_PER_COLUMN * A.n, _FEWEST_RUNS), 1)
    stratum = run * A.m // size
    starts = np.arange(0, A.m, stratum)
    starts = starts + np.random.default_rng(seed).integers(0, stratum - run + 1, len(starts)) - A.first_row
    ends = np.clip([starts, starts + run], 0, A.rows).T.tolist()
    spans = [slice(start, stop) for start, stop in ends if start < stop]
    return spans, A.m / max(A.comm.total(sum(span.stop - span.start for span in spans)), 1)
