"""The column of the intercept."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator, Survey
from gerk_cli.operators.wrappers import Columns, WithColumn


class WithConstant(WithColumn):
    """[A, column], which asks A for its norms and columns, and so never forms its rows for them."""

    def columns(self, chosen: Array) -> Array:
        """`chosen` is in rising order."""
        own = self.inner.columns(chosen[chosen < self.inner.n])
        return np.c_[own, self.column] if own.shape[1] < len(chosen) else own

    def _survey(self) -> Survey:
        row_norms, column_norms = self.inner.survey()
        return Survey(np.hypot(row_norms, self.column), np.r_[column_norms, self.comm.norm(self.column)])


def narrowed(A: Operator, chosen: Array) -> Operator:
    """Some columns of A, in rising order. They are chosen before the constant is added to a row."""
    if len(chosen) == A.n:
        return A
    if isinstance(A, WithConstant) and chosen[-1] == A.inner.n:
        return WithConstant(narrowed(A.inner, chosen[:-1]), A.column)
    return Columns(A, chosen)
