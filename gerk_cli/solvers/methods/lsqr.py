"""Minimise ‖b − Ax‖ by preconditioned LSQR.

Paige and Saunders (1982), with M ≈ (AᴴA)⁻¹ applied as a whole as in Arridge, Betcke and Harhanen (2014). Its iterates
are those of CGLS. This form of them needs Av and Aᴴ(αu − Av) alone, which one pass gives.

    βu = b − Ax,   αp = Aᴴu,   v = Mp,   w = v,   φ̄ = β,   ρ̄ = α        with ‖u‖ = 1 and ⟨p, v⟩ = 1
    repeat
        βu = Av − αu
        αp = Aᴴu − βp,   v = Mp
        ρ = √(ρ̄² + β²),   c = ρ̄/ρ,   s = β/ρ
        x = x + (c φ̄/ρ) w,   w = v − (s α/ρ) w
        ρ̄ = −c α,   φ̄ = s φ̄                     then ‖b − Ax‖ = φ̄ and ‖Aᴴ(b − Ax)‖ = |φ̄ ρ̄| ‖p‖
"""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import EPS, Array, dots, norms, per, ratios, reciprocal
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.solvers import optimality
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.stopping import SAFETY


def lsqr(A: Operator, M: Preconditioner, b: Array, start: Iterate) -> Iterator[Iterate]:
    x, D, size = start.x, A.survey().column_norms, A.norms(b)

    def measured(x: Array, p: Array, v: Array, length: Array, residual: Array) -> Iterate:
        """The gradient is length · p, and with a factor the Newton step is length · v."""
        measure = length * optimality.misfit_gradient(p, x, D, size)
        error = np.nan if M.rank is None else SAFETY * length * optimality.distance(v, x, D)
        # A gradient within the rounding of Aᴴr has a part in the null space, along which x would grow without end.
        rounding = length * norms(p * reciprocal(D)) <= optimality.floor(A.n) * residual
        rounding |= length <= optimality.ROUNDING * M.gain * residual
        error = optimality.unless_negligible(error, measure, x, D, size)
        return Iterate(x, measure, error, residual, exhausted=rounding)

    if start.optimality is None:
        fit, gradient = A.gradient(x, b) if start.gradient is None else (start.fit, start.gradient)
        beta = A.norms(b - fit)
        alpha, p, v = _normalised(M, per(gradient, beta))
        state = {"u": per(b - fit, beta), "p": p, "v": v, "w": v, "alpha": alpha, "phi": beta, "rho": alpha}
        start = measured(x, p, v, alpha * beta, beta)
        start = start.replace(fit=fit, gradient=gradient, exhausted=start.exhausted | (alpha == 0))
        start = start.replace(recurrences=state | {"first": beta, "norm": alpha})
        yield start
    state = start.recurrences
    u, p, v, w, alpha, phi, rho_bar, first, norm = (
        state[name] for name in ("u", "p", "v", "w", "alpha", "phi", "rho", "first", "norm")
    )
    while True:
        target = alpha[:, None] * u
        u, back = A.gradient(v, target)  # Av and Aᴴ(αu − Av)
        u -= target
        beta = A.norms(u)
        u *= ratios(np.sign(beta), beta)[:, None]
        alpha, p, v = _normalised(M, per(back, -beta) - beta[:, None] * p)
        rho = np.hypot(rho_bar, beta)
        c, s = ratios(rho_bar, rho), ratios(beta, rho)
        x = x + ratios(c * phi, rho)[:, None] * w
        w = v - ratios(s * alpha, rho)[:, None] * w
        rho_bar, phi, norm = -c * alpha, s * phi, np.maximum(norm, rho)
        # Beyond these limits the recurrences describe rounding errors.
        exhausted = (phi <= EPS * first) | (np.abs(rho_bar) <= EPS * norm)
        state = {"u": u, "p": p, "v": v, "w": w, "alpha": alpha, "phi": phi, "rho": rho_bar}
        it = measured(x, p, v, np.abs(phi * rho_bar), phi)
        yield it.replace(
            exhausted=exhausted | it.exhausted, recurrences=state | {"first": first, "norm": norm}
        )


def _normalised(M: Preconditioner, p: Array) -> tuple[Array, Array, Array]:
    """α, p and v = Mp, scaled to ⟨p, v⟩ = 1."""
    v = M(p)
    alpha = np.sqrt(np.maximum(dots(p, v), 0))
    unit = per(p, alpha)
    return alpha, unit, unit if v is p else per(v, alpha)
