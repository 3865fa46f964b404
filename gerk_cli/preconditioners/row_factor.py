"""A factor P of AAᴴ, as the preconditioner of a wide A: (AᴴA)⁺ = AᴴP²A, and A⁺ = AᴴP."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.contract import Candidate, Preconditioner


class RowFactor(Preconditioner):
    least_norm, passes = True, 2

    def __init__(self, A: Operator, P: Preconditioner) -> None:
        self.A, self.P = A, P
        self.name, self.rank, self.nbytes, self.flop = f"{P.name} of the rows", P.rank, P.nbytes, 2 * P.flop

    def __call__(self, g: Array) -> Array:
        return self.A.adjoint(self.rows(self.rows(self.A.forward(g))))

    def rows(self, w: Array) -> Array:
        """(AAᴴ)⁺w. Every rank has all of P."""
        whole = self.A.gather(w)
        return self.A.share(self.P(whole if self.rank == self.A.m else self.P.project(whole)))

    def project(self, x: Array) -> Array:
        return self.A.adjoint(self.rows(self.A.forward(x)))

    def augmented(self, f: Array, g: Array) -> tuple[Array, Array]:
        """r is the part of f outside range(A). That is exact to rounding, so g has nothing to correct."""
        outside = (
            np.zeros_like(f) if self.rank == self.A.m else f - self.A.share(self.P.project(self.A.gather(f)))
        )
        return outside, self.A.adjoint(self.rows(f))

    def arrays(self) -> dict[str, Array] | None:
        return self.P.arrays()


def of_rows(A: Operator, candidate: Candidate | None) -> Candidate | None:
    """The candidate for a `RowFactor`, from one for P."""

    def build() -> Preconditioner | Candidate | None:
        built = candidate and candidate.build()
        return RowFactor(A, built) if isinstance(built, Preconditioner) else of_rows(A, built)

    return candidate and candidate._replace(name=f"{candidate.name} of the rows", build=build)
