"""Reads the data of an outline, within the memory cap."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, norms, ratios
from gerk_cli.errors import InputError
from gerk_cli.operators.stored import Stored
from gerk_cli.run.matrix import Loan
from gerk_cli.run.outline import Outline
from gerk_cli.solvers.contract import Outcomes, Settings, Solver
from gerk_cli.solvers.registry import solver_class
from gerk_cli.storage.opening import open_store


@dataclass
class Problem:
    operator: Stored
    b: Array
    """Of shape (k, rows of the share), not weighted."""
    settings: Settings
    reference: Array | None
    """Of shape (k, n)."""
    files: tuple[str, ...]
    """Those of A."""
    weights: Array | None = None

    def make_solver(self) -> Solver:
        weights = self.operator.weights
        b = self.b if weights is None else self.b * weights
        if self.weights is not None:
            return solver_class(self.settings.method)(self.operator, b, self.settings, self.weights)
        return solver_class(self.settings.method)(self.operator, b, self.settings)

    def errors(self, x: Array, rhs: Any = slice(None)) -> Array:
        """‖x − reference‖ / ‖reference‖ for a block; NaN without a reference."""
        if self.reference is None:
            return np.full(len(x), np.nan)
        return ratios(norms(x - self.reference[rhs]), norms(self.reference[rhs]))

    def residuals(self, outcomes: Outcomes) -> Array:
        """b − Ax without the weights, for the rows of the share."""
        A = self.operator
        residuals = self.b - Stored(A.store, A.workspace, None, A.counter, surveys=False).forward(outcomes.x)
        return (
            residuals - outcomes.figures["intercept"][:, None]
            if "intercept" in outcomes.figures
            else residuals
        )


def load(outline: Outline, settings: Settings) -> Problem:
    workspace, matrix = outline.inputs.workspace, outline.matrix
    _claim(outline, settings, -(-outline.m // workspace.comm.size))
    # b goes first, so that a fault in it shows before a long repack. Ranks must first learn their shares.
    vectors = _read_vectors(outline, range(outline.m)) if workspace.comm.size == 1 else None
    make = matrix.store if isinstance(matrix, Loan) else functools.partial(open_store, matrix)
    store = make(workspace, outline.request["transpose"])
    _claim(outline, settings, store.shape[0])
    b, weights = vectors or _read_vectors(outline, range(store.first_row, store.first_row + store.shape[0]))
    if weights is not None and not workspace.comm.total(float(weights.any())):
        raise InputError("All weights are 0, which leaves no equation.\nCheck --weights.")
    own = None
    if weights is not None and weights.ndim == 2:
        own, weights = weights, None
    if settings.missing is not None:
        own = ~np.isnan(b) * (1.0 if own is None else own)
        b[np.isnan(b)] = 0
    return Problem(
        Stored(store, workspace, weights), b, settings, _read_reference(outline), matrix.files, own
    )


def _read_vectors(outline: Outline, rows: range) -> tuple[Array, Array | None]:
    inputs = outline.inputs
    weights = inputs.read_non_negative(outline.weights, "weights", rows) if outline.weights else None
    return inputs.read(outline.b, rows, outline.dtype, outline.request["missing"]), weights


def _read_reference(outline: Outline) -> Array | None:
    if outline.reference is None:
        return None
    return outline.inputs.read(outline.reference)


def _claim(outline: Outline, settings: Settings, rows: int) -> None:
    request, workspace = outline.request, outline.inputs.workspace
    k, n, itemsize = outline.k, outline.n, outline.dtype.itemsize
    nbytes = solver_class(settings.method).vector_bytes(rows, n, k, itemsize, settings)
    nbytes += k * n * itemsize * (1 + ("reference" in request))
    nbytes += rows * (8 + k * itemsize) * ("weights" in request)
    if "residuals" in request:
        nbytes += k * itemsize * (rows + (outline.m if workspace.comm.rank == 0 else 0))
    workspace.claim("the vectors", nbytes)
