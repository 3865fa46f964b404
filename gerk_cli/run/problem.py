"""Loads a problem: first the shapes, so that a mistake costs no reading, and then the data."""

import functools
from dataclasses import dataclass
from typing import Any

from gerk_cli import formats
from gerk_cli.arrays import Array, norm, ratio
from gerk_cli.blocks.opening import open_store
from gerk_cli.blocks.operator import Operator
from gerk_cli.blocks.source import Source
from gerk_cli.blocks.store import Store
from gerk_cli.errors import InputError
from gerk_cli.run import rules
from gerk_cli.run.inputs import Inputs, arithmetic_type, mismatch
from gerk_cli.run.matrix import Loan, Matrix
from gerk_cli.run.options import Request
from gerk_cli.run.settings import make_settings
from gerk_cli.solvers.contract import Settings, Solver
from gerk_cli.solvers.registry import solver_class
from gerk_cli.wording import count


@dataclass
class Problem:
    operator: Operator
    b: Array
    """Of shape (k, rows of the share), not weighted."""
    settings: Settings
    reference: Array | None
    """Of shape (k, n)."""
    files: tuple[str, ...]
    """Those of A."""

    def make_solver(self) -> Solver:
        weights = self.operator.weights
        b = self.b if weights is None else self.b * weights
        return solver_class(self.settings.method)(self.operator, b, self.settings)

    def error(self, rhs: int, x: Array | None) -> float | None:
        """‖x − reference‖ / ‖reference‖."""
        if self.reference is None or x is None:
            return None
        return ratio(norm(x - self.reference[rhs]), norm(self.reference[rhs]))

    def residuals(self, xs: list[Array]) -> Array:
        """b − Ax without the weights, for the rows of the share."""
        plain = Operator(self.operator.store, self.operator.workspace)
        fits = plain.product(xs)
        self.operator.passes += plain.passes
        residuals = self.b.copy()
        for residual, fit in zip(residuals, fits, strict=True):
            residual -= fit
        return residuals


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
        self.b = self._open_b(A, b)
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
        self.settings = make_settings(request, inputs, self.label, self.n)
        self.reference = self._open_reference() if "reference" in request else None
        self._claim(-(-self.m // inputs.workspace.team.size))

    def load(self) -> Problem:
        workspace = self.inputs.workspace
        store, b, weights = self._read()
        if weights is not None and not workspace.team.total(float(weights.any())):
            raise InputError("All weights are 0, which leaves no equation.\nCheck --weights.")
        reference = None if self.reference is None else self._read_reference(self.reference)
        return Problem(Operator(store, workspace, weights), b, self.settings, reference, self.matrix.files)

    def _read(self) -> tuple[Store, Array, Array | None]:
        workspace = self.inputs.workspace
        # b goes first, so that a fault in it shows before a long repack. A team must first learn its shares.
        vectors = self._read_vectors(range(self.m)) if workspace.team.size == 1 else None
        make = (
            self.matrix.store if isinstance(self.matrix, Loan) else functools.partial(open_store, self.matrix)
        )
        store = make(workspace, self.request["transpose"])
        self._claim(store.shape[0])
        return store, *(
            vectors or self._read_vectors(range(store.first_row, store.first_row + store.shape[0]))
        )

    def _read_vectors(self, rows: range) -> tuple[Array, Array | None]:
        weights = self.inputs.read_non_negative(self.weights, "weights", rows) if self.weights else None
        return self.inputs.read(self.b, rows, self.dtype), weights

    def _claim(self, rows: int) -> None:
        request, settings, k, itemsize = self.request, self.settings, self.k, self.dtype.itemsize
        nbytes = solver_class(settings.method).vector_bytes(rows, self.n, k, itemsize, settings)
        nbytes += k * self.n * itemsize * (1 + ("reference" in request))
        nbytes += rows * (8 + k * itemsize) * ("weights" in request)
        if "residuals" in request:
            nbytes += k * itemsize * (rows + (self.m if self.inputs.workspace.team.rank == 0 else 0))
        self.inputs.workspace.claim("the vectors", nbytes)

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
        return source

    def _open_reference(self) -> Source:
        source = self.inputs.open(self.request["reference"], "x", self.n)
        if source.shape != (self.n, self.k) and (self.k > 1 or source.shape != self.request["shape"]):
            size = count(self.n, "value") if self.k == 1 else f"{count(self.n, 'row')} and {self.k:,} columns"
            raise mismatch(source, f"x has {size}", "Give --reference an array of the shape of x.")
        return source

    def _read_reference(self, source: Source) -> Array:
        columns = self.inputs.read(source)
        return columns if columns.shape == (self.k, self.n) else columns.T.reshape(1, self.n)
