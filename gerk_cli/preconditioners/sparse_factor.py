"""A sparse factor of A, of AᴴA or of AAᴴ, as a chain of candidates whose prices grow ever more exact.

    analyse within the size and the work that a mesh would take
        if that is not enough: offer the analysis again, with higher limits and at a higher price
    offer the factor, at the time and memory that the analysis has counted
    if it proves unfit for this A: offer the analysis of the next kind

So a random pattern, which fills in completely, costs only a fraction of the iterations that the run has left.
The parts are in `sparse/`. They load SciPy, and are imported only when they are needed.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from gerk_cli.operators.gram import SPARSE_PAIR_FLOP
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Candidate, Preconditioner
from gerk_cli.preconditioners.sparse import costs
from gerk_cli.preconditioners.sparse.analysis import (
    MOST_ENTRIES,
    WORK_FLOP,
    Analysis,
    analysed,
    analysis_bytes,
    split_rows,
    usual_work,
)

if TYPE_CHECKING:
    from gerk_cli.preconditioners.sparse.kinds import Kind
    from gerk_cli.preconditioners.sparse.normal import NormalEquations

NAME = "sparse factor"
_MARKUP = 4
"""An analysis is offered at this many times its price, since the factor takes several times as long again."""
_OVERLAP = 8
"""The Gram matrix of a stencil in three dimensions has at most this many times its entries, however wide it is."""
_TABLE_ROWS, _TABLE_ENTRIES = 4, 64
"""With so many rows for each column, A may be a table of dummies, whose Gram matrix has few entries in a column."""
_LITTLE_FILL = 1 / 8
"""Of n². A factor this sparse shows a mesh or a network."""
_UNDERRATED, _LEAST_PATIENCE = 8, 20
"""On those the error falls like a power of the count of iterations, so a run expects far fewer than it will need."""
_SQUARE_PATIENCE, _SQUARE_FLOP = 50, 5e11
"""A square system that needs more iterations commonly needs thousands, so a few seconds are well spent on it."""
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


def candidate(A: Operator, spare: int, iteration_flop: float, least: float) -> Candidate:
    """For a tall A, or for the rows of a wide one. Singular values below `least` count as zero."""
    kinds = ("Cholesky", "AugmentedLU") if A.m >= A.n else ("RowCholesky",)
    return _Chain(A, spare, iteration_flop, least, kinds).first()


def square_candidate(A: Operator, spare: int, iteration_flop: float) -> Candidate:
    return _Chain(A, spare, iteration_flop, 0.0, ("LU", "Cholesky")).first()


class _Limits(NamedTuple):
    """Of one attempt at the analysis of a Gram matrix of order n, which sums so many `pairs` of entries."""

    n: int
    pairs: float
    most_entries: float
    least_work: float = 0.0

    @property
    def entries(self) -> float:
        return min(self.pairs, self.n**2, self.most_entries)

    @property
    def counts_on_overlap(self) -> bool:
        """Then the attempt ends early for a random pattern, and the ordering is quick for any other."""
        return self.most_entries < min(self.pairs, self.n**2) and not self.least_work

    @property
    def work(self) -> float:
        return max(usual_work(self.entries), self.least_work)

    @property
    def flop(self) -> float:
        return SPARSE_PAIR_FLOP * self.pairs + (0 if self.counts_on_overlap else WORK_FLOP * self.work)


@dataclass(frozen=True)
class _Chain:
    """The candidates for the first of `kinds`."""

    A: Operator
    spare: int
    iteration_flop: float
    least: float
    kinds: tuple[str, ...]

    @property
    def entries(self) -> float:
        return self.A.comm.total(int(self.A.row_lengths().sum()))

    @property
    def copy_bytes(self) -> int:
        A = self.A
        return int(_COPIES[self.kinds[0]] * (self.entries + A.m + A.n) * (A.dtype.itemsize + 4))

    def first(self) -> Candidate:
        """The lengths of the columns are not known yet, so they are taken to be about equal."""
        A = self.A
        pairs = 2 * self.entries**2 / A.n if A.m < A.n else split_rows(A)[2]
        most_entries = _OVERLAP * self.entries
        if A.m >= _TABLE_ROWS * A.n:
            most_entries = min(most_entries, _TABLE_ENTRIES * A.n)
        return self._offer_analysis(_Limits(min(A.m, A.n), pairs, most_entries))

    def _offer_analysis(self, limits: _Limits) -> Candidate:
        # A factor takes over twice the memory of its analysis.
        nbytes = min(analysis_bytes(limits.n, limits.entries), max(self.spare - self.copy_bytes, 0) // 2)
        brief = limits.flop <= _LEAST_PATIENCE * self.iteration_flop
        patience = _LEAST_PATIENCE if brief else self._patience_if_square(_UNDERRATED * limits.flop)
        analyse = functools.partial(self._analyse, limits, nbytes)
        return Candidate(NAME, _MARKUP * limits.flop, self.copy_bytes + nbytes, analyse, patience)

    def _offer_factor(self, kind: "Kind", B: Operator, analysis: Analysis) -> Candidate:
        (flop, nbytes), patience = kind.price(B, analysis), math.inf
        if analysis.order.entries <= _LITTLE_FILL * B.n**2:
            patience = max(flop / self.iteration_flop / _UNDERRATED, _LEAST_PATIENCE)
            patience = min(patience, self._patience_if_square(flop))
        build = functools.partial(self._build, kind, analysis)
        return Candidate(NAME, flop, self.copy_bytes + nbytes, build, patience)

    def _patience_if_square(self, flop: float) -> float:
        return _SQUARE_PATIENCE if self.A.m == self.A.n and flop <= _SQUARE_FLOP else math.inf

    def _analyse(self, limits: _Limits, nbytes: int) -> Candidate | None:
        from gerk_cli.preconditioners.sparse import kinds

        kind: Kind = getattr(kinds, self.kinds[0])(self.A, self.least)
        B = kind.operator(nbytes, limits.work)
        if (pairs := split_rows(B)[2]) > limits.pairs or B.n > limits.n:
            most_entries = limits.most_entries * B.n / limits.n
            return self._offer_analysis(limits._replace(n=B.n, pairs=pairs, most_entries=most_entries))
        if (analysis := analysed(B, nbytes, limits.work)) is None:
            more_fits = limits.counts_on_overlap and nbytes == analysis_bytes(B.n, limits.entries)
            stencil = _OVERLAP * self.entries
            wider = limits._replace(most_entries=stencil if limits.most_entries < stencil else math.inf)
            return self._offer_analysis(wider) if more_fits else None
        order = analysis.order
        if order.entries > MOST_ENTRIES:
            return None
        if order.places is not None:
            return self._offer_factor(kind, B, analysis)
        if costs.peak_bytes(B.n, order.entries, B.dtype.itemsize) > self.spare:
            return None
        work = max(_MARKUP * limits.work, order.flop / WORK_FLOP)
        return self._offer_analysis(limits._replace(least_work=work))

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
        return replace(self, kinds=self.kinds[1:]).first()
