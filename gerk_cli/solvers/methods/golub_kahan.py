"""The spectrum of a large A as seen from some vectors, by Golub–Kahan bidiagonalisation (Golub and von Matt 1997).

    β₁u = b,   α₁v = Aᴴu
    repeat
        βu = Av − αu,   αv = Aᴴu − βv                     one pass

With B the bidiagonal matrix of the α and β, ⟨b, φ(AAᴴ)b⟩ ≈ β₁² φ(BBᵀ)₁₁ is a Gauss rule if B is square, and a
Gauss–Radau rule if it has one more row. For the residual of ridge regression these are bounds from below and above.
The rules hold although the vectors lose their orthogonality, so none of them is kept.
"""

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, per
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers.iterate import Record
from gerk_cli.solvers.penalised.spectrum import Measure


def started(A: Operator, b: Array) -> Record:
    beta = A.norms(b)
    u = per(b, beta)
    v = A.adjoint(u)
    return {"u": u, "v": per(v, norms(v)), "alphas": norms(v)[:, None], "betas": beta[:, None]}


def step(A: Operator, state: Record) -> Record:
    alphas, v = state["alphas"], state["v"]
    target = alphas[:, -1:] * state["u"]
    image, back = A.gradient(v, target)  # Av and Aᴴ(αu − Av)
    beta = A.norms(image - target)
    beta[beta <= EPS * alphas.max(axis=1)] = 0
    v = per(back, -beta) - beta[:, None] * v
    alpha = norms(v)
    grown = {"alphas": np.c_[alphas, alpha], "betas": np.c_[state["betas"], beta]}
    return grown | {"u": per(image - target, beta), "v": per(v, alpha)}


def rule(state: Record, row: int, radau: bool = True) -> Measure:
    """Its weights add up to ‖b‖²."""
    alphas, betas = state["alphas"][row], state["betas"][row]
    B = np.diag(alphas) + np.diag(betas[1:], -1)
    left, values, _ = np.linalg.svd(B[:, :-1] if radau else B)
    return Measure(np.r_[values, np.zeros(len(B) - len(values))] ** 2, (betas[0] * left[0]) ** 2)
