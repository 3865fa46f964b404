"""The Cholesky factor of a sample of the rows of a very tall A.

With s rows, each iteration gains a factor of about √(s/n), whatever the condition. A sample of full rank proves that A
has it too. Rows of high leverage that the sample misses cost one iteration each.
"""

import numpy as np

from gerk_cli.operators import gram
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners import cholesky
from gerk_cli.preconditioners.contract import Candidate, Preconditioner
from gerk_cli.preconditioners.dense_factor import SAMPLED

OVERSAMPLING = 16
_RUN = 8
"""Consecutive rows that are read at once."""


def candidate(A: Operator, seed: int) -> Candidate:
    share = min(OVERSAMPLING * A.n / A.m, 1.0)

    def build() -> Preconditioner | None:
        spans = _spans(A, share, seed)
        drawn = A.comm.total(sum(span.stop - span.start for span in spans))
        matrix = gram.column_gram(A, spans)
        matrix *= A.m / max(drawn, 1)
        return cholesky.factor_of(A, matrix, None, SAMPLED)

    return Candidate(SAMPLED, share * A.m * A.n**2 + A.n**3 / 2, cholesky.candidate(A).nbytes, build)


def _spans(A: Operator, share: float, seed: int) -> list[slice]:
    """One run from each of many equal strata, at a random place so that no period in the data is missed."""
    stratum = int(_RUN / share)
    starts = np.arange(0, A.m, stratum)
    starts = starts + np.random.default_rng(seed).integers(0, stratum - _RUN + 1, len(starts)) - A.first_row
    ends = np.clip([starts, starts + _RUN], 0, A.rows).T.tolist()
    return [slice(start, stop) for start, stop in ends if start < stop]
