"""Rows that decide a direction of x almost alone. An outlier in one of them moves the fit, whatever the misfit.

The leverage of a row a is h = a(AᴴA)⁺aᴴ, and Huber (1981, section 7.2) advises against h > ½. Rows that lie together
share their leverage, so the test is whether a few rows hold half of ‖Av‖², for v = (AᴴA)⁺aᴴ and the a of largest h.
"""

from typing import Any

import numpy as np

from gerk_cli.arrays import Array, norms
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.wrappers import dense
from gerk_cli.preconditioners.dense_factor import DenseFactor
from gerk_cli.solvers import plan
from gerk_cli.wording import count

_UNUSUAL = 3.0
"""Times the mean leverage (Velleman and Welsch 1981)."""
_FEW = 0.03
"""Of the rows. In a Gaussian A it takes 12% to hold half of ‖Av‖²."""
_SHOWN = 5


def note(A: Operator, M: DenseFactor, m: int) -> str | None:
    """For m rows that are not zero. It says nothing where the test would not be cheap."""
    if not 0 < M.rank < m / _UNUSUAL or A.m * A.n * M.rank > plan.cheap_flop(A) / 2:
        return None
    largest, row = _largest(A, M)
    if largest <= _UNUSUAL * M.rank / m:
        return None
    shares = np.abs(A.gather(A.forward(M(row.conj()[None])))[0]) ** 2
    order = np.argsort(-shares, kind="stable")
    rows = np.sort(order[: np.searchsorted(np.cumsum(shares[order]), shares.sum() / 2) + 1])
    if len(rows) > max(_FEW * m, 1):
        return None
    numbers = ", ".join(f"{row + 1}" for row in rows[:_SHOWN]) + ", …" * (len(rows) > _SHOWN)
    return (
        f"{count(len(rows), 'row')} of A ({numbers}) with a leverage of up to {min(largest, 1):.2g} can move x "
        "alone, and no misfit guards against an outlier there. Check A and b there, or lower the --weights."
    )


def _largest(A: Operator, M: DenseFactor) -> tuple[float, Array]:
    """The largest leverage, and the row that has it."""
    best = 0.0, np.zeros(A.n, A.dtype)

    def scan(_: slice, block: Any) -> None:
        nonlocal best
        rows = dense(block)
        leverages = norms(M.R.solve_adjoint(M.reduce(rows.conj()))) ** 2
        if leverages.max(initial=0.0) > best[0]:
            best = float(leverages.max()), rows[leverages.argmax()].copy()

    A.visit_rows(scan, "pass")
    each = A.comm.gather(best[0])
    return max(each), A.comm.sum(best[1] * (A.comm.rank == np.argmax(each)))
