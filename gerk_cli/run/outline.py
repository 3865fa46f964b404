"""Opens the inputs of a problem and fits them together, so that a mistake costs no reading."""

from typing import Any

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.options import rules
from gerk_cli.options.table import Request
from gerk_cli.run.inputs import Inputs, arithmetic_type, mismatch
from gerk_cli.run.matrix import Loan, Matrix
from gerk_cli.storage.source import Source
from gerk_cli.wording import count


class Outline:
    """A problem whose inputs are open and fit together, and whose A and b are yet to be read."""

    def __init__(self, A: Any, b: Any, request: Request, inputs: Inputs) -> None:
        self.request, self.inputs = request, inputs
        self.matrix = inputs.adopt(Loan(A)) if isinstance(A, Matrix) else inputs.open(A, "A")
        self.label = self.matrix.label + (", transposed," if request["transpose"] else "")
        self.m, self.n = self.matrix.shape[::-1] if request["transpose"] else self.matrix.shape
        if not self.m or not self.n:
            raise InputError(
                f"{self.label} is empty: it is {self.m:,} × {self.n:,}.\nCheck how it was written."
            )
        self.b = inputs.b = self._open_b(A, b)
        self.b.allow_missing = "missing" in request
        self.k = self.b.shape[1]
        for source in (self.matrix, self.b):
            if source.dtype.kind == "c":
                rules.check_complex(request, source.label)
        if self.k > 1 and "shape" in request and request["f"] != "nuclear":
            raise InputError(
                f"--shape does not apply: {self.b.label} has {self.k:,} right-hand sides, so x has a column for "
                "each.\nLeave it out."
            )
        self.dtype = arithmetic_type(self.matrix, self.b)
        self.weights = self._open_weights() if "weights" in request else None
        formats.require_apart(self.matrix, self.b, self.weights)
        self.x_shape: tuple[int, ...] | None = request["shape"]
        """That of x for one right-hand side, if x is not a vector."""
        self.reference = self._open_reference() if "reference" in request else None

    def _open_b(self, A: Any, b: Any) -> Source:
        source = self.inputs.companion(A, self.m) if b is None else self.inputs.open(b, "b", self.m)
        rows, columns = source.shape
        if rows == self.m and columns:
            return source
        remedy = "b needs one value for each row of A."
        if rows == self.n:
            change = "leave out" if self.request["transpose"] else "give"
            remedy = f"It fits the transpose of A. If that is the matrix you mean, {change} --transpose."
        elif columns == self.m:
            remedy = "Each right-hand side must be a column of b."
        raise mismatch(source, self._rows, "\n".join([*self.matrix.notes, remedy]))

    @property
    def _rows(self) -> str:
        return f"{self.label} has {count(self.m, 'row')}"

    def _open_weights(self) -> Source:
        source = self.inputs.open(self.request["weights"], "weights", self.m)
        if source.shape[0] != self.m:
            raise mismatch(source, self._rows, "Give --weights one value for each row of A.")
        if source.shape[1] not in (1, self.k):
            raise InputError(
                f"{source.label} has {count(source.shape[1], 'column')}, but one column of weights is needed"
                + (f", or one for each of the {self.k:,} columns of b" if self.k > 1 else "")
                + ".\nName the column, as in FILE:COLUMN."
            )
        return source

    def _open_reference(self) -> Source:
        source = self.inputs.open(self.request["reference"], "x", self.n)
        if source.shape != (self.n, self.k) and (self.k > 1 or source.shape != self.request["shape"]):
            size = count(self.n, "value") if self.k == 1 else f"{count(self.n, 'row')} and {self.k:,} columns"
            raise mismatch(source, f"x has {size}", "Give --reference an array of the shape of x.")
        return source
