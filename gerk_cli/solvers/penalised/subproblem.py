"""One penalised fit among those that share a pass: a right-hand side, an α, and maybe a fold that is held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gerk_cli.arrays import Array, norm, norms, ratios
from gerk_cli.functions import Misfit
from gerk_cli.functions.penalty import Penalty, Proximal
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.response import Response
from gerk_cli.operators.wrappers import Centred, WithColumn, Wrapper
from gerk_cli.solvers.iterate import Iterate


@dataclass(frozen=True)
class Subproblem:
    """Minimise G(b − Ax) + αR(x) over the `training` rows, where G′ is the influence ψ of the misfit."""

    b: Array
    misfit: Misfit
    penalty: Penalty
    rhs: int = 0
    """The row of b in its block."""
    fold: int | None = None
    training: Array | None = None
    """A mask of the rows outside that fold."""

    def at(self, alpha: float, eps: float) -> "Subproblem":
        """For the user's α, which weighs R against ε·g*. The gradient of that is (1 + ετ)ψ."""
        if self.misfit.quadratic:
            return replace(self, penalty=self.penalty.at(alpha))
        penalty = self.penalty.at(alpha / (1 + eps * self.misfit.tau))
        return replace(self, misfit=replace(self.misfit, eps=eps), penalty=penalty)


def response(subproblems: Sequence[Subproblem]) -> Response:
    """With which a pass gives Aᴴψ(b − Ax) over the training rows of each."""
    first, masks = subproblems[0], None
    if any(sub.training is not None for sub in subproblems):
        every = np.ones(len(first.b))
        masks = np.array([every if sub.training is None else sub.training for sub in subproblems], float)
    eps, tau = np.array([[sub.misfit.eps, sub.misfit.tau] for sub in subproblems]).T[:, :, None]
    return Response(
        np.array([sub.b for sub in subproblems]), masks, Misfit(eps, tau, first.misfit.paired).psi
    )


def row_vectors(A: Operator) -> int:
    """Those that such a pass holds for each subproblem. Centring and the intercept each shift b and Ax."""
    shifts = isinstance(A, Centred | WithColumn)
    return (row_vectors(A.inner) + 3 * shifts) if isinstance(A, Wrapper) else 5


def column_scales(A: Operator) -> Array:
    """The column norms, with the largest in place of a zero."""
    D = A.survey().column_norms
    return np.where(D > 0, D, D.max() or 1.0)


def proximal_step(penalty: Penalty, x: Array, gradient: Array, D: Array) -> tuple[Array, float]:
    """Where a proximal gradient step leads, and its length in the units of b, which is 0 only at the optimum."""
    q = penalty.metric(D)
    moved = Proximal(penalty, q)(q * x + gradient)
    return moved, norm(q / D * (moved - x))


def measured(A: Operator, subproblems: Sequence[Subproblem], it: Iterate) -> Iterate:
    """With the optimality and the residual of its x. That takes a pass, unless it has its gradient already.

    The optimality is the length of the proximal step over ‖ψ(b)‖ + ‖Dx‖, like `optimality.misfit_gradient`.
    """
    asked, D = response(subproblems), column_scales(A)
    fit, gradient = A.apply(it.x, asked) if it.gradient is None else (it.fit, it.gradient)
    each = zip(subproblems, it.x, gradient, strict=True)
    lengths = np.array([proximal_step(sub.penalty, x, g, D)[1] for sub, x, g in each])
    measures = ratios(lengths, A.norms(asked(None)) + norms(D * it.x))
    return it.replace(optimality=measures, residual=A.norms(asked.target - fit), fit=fit, gradient=gradient)
