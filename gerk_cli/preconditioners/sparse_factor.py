"""A sparse factor of A, of AᴴA or of AAᴴ, as a chain of candidates whose prices grow ever more exact.

    analyse for as long as a mesh of this size would take
        if that is not enough: offer the analysis again, for several times as long
    offer the factor, at the time and memory that the analysis has counted
    if it proves unfit for this A: offer the analysis of the next kind

So a random pattern, which fills in completely, never costs more than the iterations that the run has left.
The parts are in `sparse/`. They load SciPy, and are imported only when they are needed.
"""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Candidate, Preconditioner
from gerk_cli.preconditioners.sparse import costs
from gerk_cli.preconditioners.sparse.analysis import (
    MOST_ENTRIES,
    Analysis,
    analysed,
    analysis_bytes,
    analysis_flop,
    split_rows,
)

if TYPE_CHECKING:
    from gerk_cli.preconditioners.sparse.kinds import Kind
    from gerk_cli.preconditioners.sparse.normal import NormalEquations

NAME = "sparse factor"
_RETRY = 4
_COPIES = {"Cholesky": 0, "RowCholesky": 4, "LU": 8, "AugmentedLU": 16}
"""For each class in `kinds`, the copies of the entries of A that it holds at the peak."""


def normal_equations(A: Operator, spare: int) -> "NormalEquations | None":
    """The analysis of a sparse A, in one pass. None if no factor fits in `spare`. The caller claims its `nbytes`."""
    if not A.sparse:
        return None
    from gerk_cli.preconditioners.sparse.normal import NormalEquations

    spare = int(-A.comm.largest(-spare))
    most_entries = min(spare / costs.peak_bytes(0, 1, A.dtype.itemsize), MOST_ENTRIES)
    nbytes = min(analysis_bytes(A.n, split_rows(A)[2]), spare // 2)
    with A.workspace.borrow("the analysis of A", min(nbytes, A.workspace.spare)):
        analysis = analysed(A, nbytes, most_entries=most_entries)
    if analysis is None or analysis.order.places is None:
        return None
    equations = NormalEquations(A, analysis)
    return equations if equations.nbytes <= spare else None


def candidate(A: Operator, spare: int, least: float = 0.0) -> Candidate | None:
    """For a tall A. Singular values below `least` count as zero."""
    return _Chain(A, spare, least, ["Cholesky", "AugmentedLU"]).first()


def square_candidate(A: Operator, spare: int) -> Candidate | None:
    return _Chain(A, spare, 0.0, ["LU", "Cholesky"]).first()


def row_candidate(A: Operator, spare: int, least: float = 0.0) -> Candidate | None:
    return _Chain(A, spare, least, ["RowCholesky"]).first()


class _Chain:
    """The candidates for the first of `kinds`."""

    def __init__(self, A: Operator, spare: int, least: float, kinds: Sequence[str]) -> None:
        self.A, self.spare, self.least, self.kinds = A, spare, least, kinds
        self.entries = A.comm.total(int(A.row_lengths().sum()))
        self.copy_bytes = int(_COPIES[kinds[0]] * (self.entries + A.m + A.n) * (A.dtype.itemsize + 4))

    def first(self) -> Candidate | None:
        """The lengths of the columns are not known yet, so they are taken to be about equal."""
        A = self.A
        pairs = 2 * self.entries**2 / A.n if A.m < A.n else split_rows(A)[2]
        return self._offer_analysis(analysis_flop(pairs), analysis_bytes(min(A.m, A.n), pairs))

    def _offer_analysis(self, flop: float, nbytes: int) -> Candidate:
        # A factor takes over twice the memory of its analysis.
        nbytes = min(nbytes, max(self.spare - self.copy_bytes, 0) // 2)
        return Candidate(NAME, flop, self.copy_bytes + nbytes, functools.partial(self._analyse, flop, nbytes))

    def _analyse(self, flop: float, nbytes: int) -> Candidate | None:
        from gerk_cli.preconditioners.sparse import kinds

        kind: Kind = getattr(kinds, self.kinds[0])(self.A, self.least)
        B = kind.operator(nbytes, flop)
        pairs = split_rows(B)[2]
        exact = self._offer_analysis(max(flop, analysis_flop(pairs)), analysis_bytes(B.n, pairs))
        if exact.flop > flop or exact.nbytes > self.copy_bytes + nbytes:
            return exact
        if (analysis := analysed(B, nbytes, flop)) is None:
            return None
        order = analysis.order
        if order.places is not None and order.entries <= MOST_ENTRIES:
            flop, nbytes = kind.price(B, analysis)
            return Candidate(
                NAME, flop, self.copy_bytes + nbytes, functools.partial(self._build, kind, analysis)
            )
        if (
            order.entries > MOST_ENTRIES
            or costs.peak_bytes(B.n, order.entries, B.dtype.itemsize) > self.spare
        ):
            return None
        return self._offer_analysis(max(_RETRY * flop, order.flop), nbytes)

    def _build(self, kind: "Kind", analysis: Analysis) -> Preconditioner | Candidate | None:
        try:
            built = kind.build(analysis)
        except MemoryError:
            # SuperLU reserves many times the addresses that it uses, which a system may refuse.
            if self.A.comm.size > 1:
                raise
            return None
        if built or len(self.kinds) == 1:
            return built
        return _Chain(self.A, self.spare, self.least, self.kinds[1:]).first()
