"""A sparse factor of AᴴA, or of AAᴴ."""

from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Candidate


def candidate(A: Operator, spare: int) -> Candidate | None:
    return None


def row_candidate(A: Operator, spare: int) -> Candidate | None:
    return None
