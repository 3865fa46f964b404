"""Reads the data of an outline within the memory cap, and divides its right-hand sides into batches."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.operators.stored import Stored
from gerk_cli.run import sheets
from gerk_cli.run.matrix import Loan
from gerk_cli.run.outline import Outline
from gerk_cli.run.sides import Block, Sides
from gerk_cli.solvers.contract import FIGURES, MOST_LOGGED, SMALL_ENTRIES, Outcomes, Settings
from gerk_cli.solvers.registry import solver_class
from gerk_cli.storage.opening import open_store
from gerk_cli.storage.store import Store

T = TypeVar("T")

_BATCH_ENTRIES = 1 << 20
"""The entries of b and x in a batch. Its vectors then stay near the processor, and Python's share is small."""
_WIDE_BATCH = 512
"""With so many columns a pass is bound by arithmetic, even if it reads A from a disk."""
_POINTER_BYTES = 16
"""For each row of an A that is yet to be opened."""
_MARK_BYTES = 16
"""For each right-hand side of the whole run: its status, and whether each note is about it."""


@dataclass
class Problem:
    operator: Stored
    sides: Sides
    settings: Settings
    files: tuple[str, ...]
    """Those of A."""
    k: int
    dtype: np.dtype
    """That of b in the arithmetic."""
    rounds: list[list[range]]
    """The columns of each batch. Where each rank has all of A and batches of its own, a round has one for each rank."""

    @property
    def batched(self) -> bool:
        return len(self.rounds) > 1 or self.split

    @property
    def split(self) -> bool:
        """Whether the ranks share out the right-hand sides, and not the rows."""
        return len(self.rounds[0]) > 1

    def whole(self) -> Block:
        """All right-hand sides, unless they are `batched`."""
        return self.sides.block(range(self.k))

    def weighted(self, block: Block) -> tuple[Array, Array | None]:
        """What a solver takes: b with the weights that A has, and the weights of its own."""
        A, own = self.operator, block.own_weights()
        if own is not None and block.weights is None and not A.comm.total(float(not own.all())):
            own = None
        return block.b if A.weights is None else block.b * A.weights, None if self.k == 1 else own

    def on_own(self, batches: list[range], work: Callable[[Block], T]) -> T:
        """Does the work on this rank's batch of a round."""
        workspace = self.operator.workspace
        columns = batches[workspace.comm.rank if self.split else 0]
        with workspace.comm.together(), workspace.alone() if self.split else contextlib.nullcontext():
            return work(self.sides.block(columns))

    def sweep(self, work: Callable[[Block], T], task: str) -> Iterator[tuple[list[range], T]]:
        """Each round, with what the work gives for this rank's batch."""
        observer = self.operator.observer
        for number, batches in enumerate(self.rounds):
            if self.batched:
                observer.count(task, self.k * number // len(self.rounds), self.k)
            yield batches, self.on_own(batches, work)
        observer.count(task, 0, 0)

    def residuals(self, block: Block, outcomes: Outcomes) -> Array:
        """b − Ax without the weights, for the rows of the share. It is NaN at the gaps."""
        A = self.operator
        fit = Stored(A.store, A.workspace, surveys=False).forward(sheets.get(outcomes.x.T, block.columns))
        if "intercept" in outcomes.figures:
            fit = fit + sheets.get(outcomes.figures["intercept"], block.columns)[:, None]
        return block.as_given() - fit


def with_own_figures(outcomes: Outcomes, block: Block) -> Outcomes:
    """Adds the figures that no solver knows of."""
    figures = {"nnz": np.count_nonzero(np.abs(outcomes.x) > 0, axis=1).astype(float)}
    if block.reference is not None:
        figures["error"] = block.errors(outcomes.x)
    return dataclasses.replace(outcomes, figures=outcomes.figures | figures)


def load(outline: Outline, settings: Settings) -> Problem:
    workspace, k = outline.inputs.workspace, outline.k
    workspace.claim("the statuses", k * _MARK_BYTES)
    parts = workspace.comm.size if _splits_columns(outline) else 1
    rows = -(-outline.m * parts // workspace.comm.size)
    width = min(_width(outline, settings, rows), -(-k // parts))
    _claim(outline, settings, rows, width)
    rounds = _rounds(k, parts, width)
    own = workspace.comm.rank if parts > 1 else 0
    open_sides = functools.partial(
        Sides, outline, columns=range(rounds[0][own].start, rounds[-1][own].stop), width=width
    )
    # b goes first, so that a fault in it shows before a long repack. Ranks must first learn their shares.
    sides = open_sides(range(outline.m)) if workspace.comm.size == 1 else None
    with workspace.alone() if parts > 1 else contextlib.nullcontext():
        store = _open_matrix(outline)
        _claim(outline, settings, store.shape[0], width)
        sides = sides or open_sides(range(store.first_row, store.first_row + store.shape[0]))
        operator = Stored(store, workspace, _row_weights(outline, sides))
    return Problem(operator, sides, settings, outline.matrix.files, k, outline.dtype, rounds)


def result_bytes(settings: Settings, n: int, itemsize: int) -> int:
    """Of x, the further outputs and the figures of one right-hand side."""
    numbers = len(FIGURES) + n * settings.std_errors
    if settings.path:
        from gerk_cli.solvers.validation import MOST_ALPHAS, PATH_COLUMNS

        numbers += MOST_ALPHAS * len(PATH_COLUMNS)
    coefficients = 0 if settings.basis is None else getattr(settings.basis, "shape", (n, n))[1]
    return (n + coefficients) * itemsize + 8 * numbers


def no_equation(missing: bool) -> InputError:
    if missing:
        return InputError(
            "Every entry of b is missing or has the weight 0, which leaves no equation.\nCheck b."
        )
    return InputError("All weights are 0, which leaves no equation.\nCheck --weights.")


def _open_matrix(outline: Outline) -> Store:
    matrix = outline.matrix
    make = matrix.store if isinstance(matrix, Loan) else functools.partial(open_store, matrix)
    return make(outline.inputs.workspace, outline.request["transpose"])


def _row_weights(outline: Outline, sides: Sides) -> Array | None:
    """Those that all right-hand sides share. The gaps of a single one are among them."""
    weights = sides.shared_weights
    if outline.k == 1 and (own := sides.block(range(1)).own_weights()) is not None:
        weights = own[0] if weights is None else own[0] * weights
    if weights is not None and not outline.inputs.workspace.comm.total(float(weights.any())):
        raise no_equation("missing" in outline.request)
    return weights


def _splits_columns(outline: Outline) -> bool:
    comm = outline.inputs.workspace.comm
    return (
        comm.size > 1 and outline.k > max(MOST_LOGGED, comm.size) and outline.m * outline.n <= SMALL_ENTRIES
    )


def _width(outline: Outline, settings: Settings, rows: int) -> int:
    """The most columns in a batch. Half of the memory is left for A and its factor, unless a few columns all fit."""
    workspace, k = outline.inputs.workspace, outline.k
    if k == 1 or settings.method != "accelerated":
        return k
    fixed = _vector_bytes(outline, settings, rows, 0)
    each = _vector_bytes(outline, settings, rows, 1) - fixed
    spare = int(-workspace.comm.largest(-workspace.spare))
    if k <= MOST_LOGGED and fixed + k * each + _POINTER_BYTES * rows <= spare:
        return k
    fitting = (spare - fixed) // 2 // each
    return max(1, min(k, fitting, max(_WIDE_BATCH, _BATCH_ENTRIES // (rows + outline.n))))


def _rounds(k: int, parts: int, width: int) -> list[list[range]]:
    """Each of the parts is a run of columns, cut into equally many batches. None is empty."""
    count = min(-(-k // (parts * width)), k // parts)
    edges = [k * at // (parts * count) for at in range(parts * count + 1)]
    batches = [range(start, stop) for start, stop in itertools.pairwise(edges)]
    return [batches[number::count] for number in range(count)]


def _claim(outline: Outline, settings: Settings, rows: int, width: int) -> None:
    outline.inputs.workspace.claim("the vectors", _vector_bytes(outline, settings, rows, width))


def _vector_bytes(outline: Outline, settings: Settings, rows: int, k: int) -> int:
    request, n, itemsize = outline.request, outline.n, outline.dtype.itemsize
    nbytes = solver_class(settings.method).vector_bytes(rows, n, k, itemsize, settings)
    nbytes += k * result_bytes(settings, n, itemsize) * (3 if settings.path else 1)
    nbytes += k * n * itemsize * ("reference" in request)
    if "weights" in request or "missing" in request:
        nbytes += rows * (8 + k * itemsize)
    if "missing" in request or (outline.weights is not None and outline.weights.shape[1] > 1):
        # The weights, and the copies of them and of b that a group takes.
        nbytes += 3 * rows * k * (8 + itemsize) * (outline.k > 1)
    return nbytes + k * itemsize * rows * ("residuals" in request)
