"""What work costs, in operations at the speed of a matrix product, and the memory that it needs.

The method decides by these figures and never by a clock, so that every run takes the same steps.
"""

from dataclasses import dataclass

from gerk_cli.operators.gram import SLAB_BYTES, gram_flop, slab_bytes
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers.accelerated.factor import SAMPLE_ROWS

STEP_OVERHEAD = 1e7
"""The interpreter's share of an iteration."""
CHEAP = 1e10
"""Work that takes about as long as starting the program."""


@dataclass(frozen=True)
class Price:
    flop: float
    nbytes: int
    passes: int = 1


class Costs:
    def __init__(self, operator: Operator, k: int, relaxed: bool) -> None:
        self.operator, self._relaxed = operator, relaxed
        self.m, self.n, self.item = float(operator.m), float(operator.n), operator.dtype.itemsize
        self.entries = operator.comm.total(operator.store.entries)
        self.field = 3 if operator.dtype.kind == "c" else 1
        reading = self.entries * (60 if operator.sparse else 20) * max(1, k / 6)
        self.one_pass = reading + k * (STEP_OVERHEAD + 300 * (self.m + self.n))
        self._gram = gram_flop(operator)

    def price(self, kind: str) -> Price:
        """Of a factor: "sample", "gram" or "svd" for the columns, or "rows"."""
        m, n = self.m, self.n
        short = min(m, n)
        flop, numbers, passes = {
            "sample": (SAMPLE_ROWS * n**3 + 2 * n**3, 4 * n * n, 1),
            "gram": (self._gram + 1.5 * n * n * short + 100 * n * n, 5 * n * n, 4),
            "svd": (6 * m * n * short + 50 * n * short**2, 8 * n * short + 5 * short**2, 1),
            "rows": (2 * m * self.entries * (30 if self.operator.sparse else 1) + 3 * m**3, 5 * m * m, 1),
        }[kind]
        if self._relaxed and kind in ("gram", "svd"):  # An eigendecomposition turns the stand-in.
            flop, numbers = flop + 15 * short**3 + 5 * n * short**2, numbers + 3 * short**2
        slabs = 3 * min(
            SLAB_BYTES, m * n * self.item, SLAB_BYTES if kind == "rows" else slab_bytes(self.operator)
        )
        return Price(self.field * flop, int(numbers * self.item + slabs), passes)

    def affordable(self, nbytes: float) -> bool:
        return all(self.operator.comm.gather(nbytes <= self.operator.workspace.spare))
