"""A sparse factor of AᴴA, or of AAᴴ."""

from typing import TYPE_CHECKING

from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Candidate
from gerk_cli.preconditioners.sparse.ordering import dense_length

if TYPE_CHECKING:
    from gerk_cli.preconditioners.sparse.normal import NormalEquations


def normal_equations(A: Operator, spare: int) -> "NormalEquations | None":
    """The analysis of a sparse A, in one pass. None if no factor fits in `spare`. The caller claims its `nbytes`."""
    from gerk_cli.preconditioners.sparse.normal import NormalEquations, analysed

    if not A.sparse:
        return None
    spare = int(-A.comm.largest(-spare))
    found = analysed(A, A.row_lengths() > dense_length(A.n), spare)
    return found if isinstance(found, NormalEquations) and found.nbytes <= spare else None


def candidate(A: Operator, spare: int) -> Candidate | None:
    return None


def row_candidate(A: Operator, spare: int) -> Candidate | None:
    return None
