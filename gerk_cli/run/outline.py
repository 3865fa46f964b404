"""Opens the inputs of a problem and fits them together, so that a mistake costs no reading."""

import math
from functools import partial
from typing import Any

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.options import rules
from gerk_cli.options.table import Request
from gerk_cli.run.alignment import Alignment
from gerk_cli.run.atomic import same_file
from gerk_cli.run.axes import Axes
from gerk_cli.run.inputs import Inputs, arithmetic_type, mismatch, spec_of
from gerk_cli.run.labels import open_labels
from gerk_cli.run.matrix import Loan, Matrix
from gerk_cli.run.names import by_columns
from gerk_cli.run.outputs import Outputs
from gerk_cli.run.pairing import find_target, without_columns
from gerk_cli.storage.source import Source
from gerk_cli.storage.subsets import columns_of
from gerk_cli.storage.views import Flipped
from gerk_cli.wording import count


class Outline:
    """A problem whose inputs are open and fit together, and whose A and b are yet to be read.

    `matrix` is A, or its transpose with --transpose. `b`, `weights` and `folds` have its m rows, in its order.
    """

    x_shape: tuple[int, ...] | None
    """That of x for one right-hand side, if x is not a vector."""
    folds: Source | None
    """One column of whole numbers from 0, where --folds gives labels."""

    def __init__(self, A: Any, b: Any, request: Request, inputs: Inputs) -> None:
        self.request, self.inputs = request, inputs
        matrix = self._lent(A) if isinstance(A, Matrix) else inputs.open(A, "A", doubtful=True)
        self._take(matrix)
        if "target" in request:
            matrix, b = self._split(matrix, b)
        rows = self._rows = Alignment(matrix, partial(self._open_b, A, b), request, inputs)
        axes = self.axes = Axes(rows.matrix, rows.open_b, request, inputs.remarks)
        self.x_shape, self.b_shape = axes.x_shape, axes.b_shape
        self._take(axes.matrix)
        self.b = inputs.b = self._fitting(axes.b)
        self.b.allow_missing, self.k = "missing" in request, self.b.shape[1]
        self.dtype = arithmetic_type(self.matrix, self.b)
        self._check_options()
        self.weights = self._open_weights() if "weights" in request else None
        self.folds = (
            self._open_folds() if "folds" in request and not isinstance(request["folds"], int) else None
        )
        self.reference = self._open_reference() if "reference" in request else None
        self._prepare_outputs()

    def per_column(self, data: Any, role: str) -> Source:
        """Opens an input with a row for each entry of x, such as bounds, in the order of A's columns.

        The caller checks its shape.
        """
        source = self.axes.like_x(self.inputs.open(data, role, self.n))
        return by_columns(source, self._upright, self.inputs)

    def groups(self, data: Any) -> Source:
        """One column with the number of a group, from 0, for each column of A."""
        source = self.axes.like_x(open_labels(data, "groups", Flipped(self._upright), self.inputs))
        source = by_columns(source, self._upright, self.inputs)
        if source.shape != (self.n, 1):
            columns = f"{self.label} has {count(self.n, 'column')}"
            raise mismatch(source, columns, "Give --groups one label for each column of A.")
        return source

    @property
    def _upright(self) -> Source:
        return Flipped(self.matrix) if self.request["transpose"] else self.matrix

    @property
    def _height(self) -> str:
        return f"{self.label} has {count(self.m, 'row')}"

    def _lent(self, A: Matrix) -> Source:
        loan = self.inputs.adopt(Loan(A))
        given = Flipped(A._given) if A._request["transpose"] else A._given
        loan.name_rows_like(given)
        loan.column_names = given.column_names
        return loan

    def _take(self, matrix: Source) -> None:
        self.matrix, self.label = (
            matrix,
            matrix.label + (", transposed," if self.request["transpose"] else ""),
        )
        self.m, self.n = self._upright.shape
        if not self.m or not self.n:
            raise InputError(
                f"{self.label} is empty: it is {self.m:,} × {self.n:,}.\nCheck how it was written."
            )

    def _split(self, given: Source, b: Any) -> tuple[Source, Source]:
        """A and b from one table."""
        if b is not None:
            raise InputError("--target takes b from A's table, but b was given too.\nLeave out one of them.")
        if given.axes:
            raise InputError(
                f"--target needs a table, but {given.label} has {len(given.axes)} axes.\nGive b."
            )
        table, target = find_target(self._upright, self.request["target"])
        if table.doubt:
            raise table.doubt
        matrix = without_columns(table, target, self._named_columns(table))
        matrix = Flipped(matrix) if self.request["transpose"] else matrix
        return self.inputs.replace(given, matrix), self.inputs.adopt(columns_of(table, [target]))

    def _named_columns(self, table: Source) -> list[str]:
        """Those that the weights and the folds take from the same file."""
        specs = [
            formats.split_spec(spec) for name in ("weights", "folds") if (spec := spec_of(self.request[name]))
        ]
        return [name for path, name in specs if name and any(same_file(path, file) for file in table.files)]

    def _open_b(self, A: Any, b: Any, rows: int) -> Source:
        if isinstance(b, Source):
            return b
        return self.inputs.companion(A, rows) if b is None else self.inputs.open(b, "b", rows)

    def _fitting(self, source: Source) -> Source:
        rows, columns = source.shape
        if rows == self.m and columns:
            return source
        remedy = "b needs one value for each row of A."
        if rows == self.n:
            change = "leave out" if self.request["transpose"] else "give"
            remedy = f"It fits the transpose of A. If that is the matrix you mean, {change} --transpose."
        elif columns == self.m:
            remedy = "Each right-hand side must be a column of b."
        elif rows == self.m - 1 and self.matrix.readings:
            remedy += " If the first numbers of A are a header, put # before them."
        raise mismatch(source, self._height, "\n".join([*self.matrix.notes, remedy]))

    def _check_options(self) -> None:
        request = self.request
        for source in (self.matrix, self.b):
            if source.dtype.kind == "c":
                rules.check_complex(request, source.label)
        needs_shape = request["f"] in ("nuclear", "tv") or "basis" in request
        if self.k > 1 and "shape" in request and not needs_shape:
            raise InputError(
                f"--shape does not apply: {self.b.label} has {self.k:,} right-hand sides, so x has a column for "
                "each.\nLeave it out."
            )

    def _open_weights(self) -> Source:
        given = self.inputs.open(self.request["weights"], "weights", self._rows.length or self.m)
        formats.require_apart(self._rows.whole, given)
        source = self._rows.follow(self.axes.like_b(given))
        if source.shape[0] != self.m:
            raise mismatch(source, self._height, "Give --weights one value for each row of A.")
        if source.shape[1] not in (1, self.k):
            raise InputError(
                f"{source.label} has {count(source.shape[1], 'column')}, but one column of weights is needed"
                + (f", or one for each of the {self.k:,} columns of b" if self.k > 1 else "")
                + ".\nName the column, as in FILE:COLUMN."
            )
        if source.shape[1] > 1 and self.request["method"] != "accelerated":
            raise InputError(
                f"--method {self.request['method']} takes one column of weights, since its right-hand sides share "
                "their steps.\nLeave out --method."
            )
        return self._by_right_hand_sides(source)

    def _by_right_hand_sides(self, source: Source) -> Source:
        """With its columns in the order of b's, if it has the same names for them."""
        ours, theirs = list(self.b.column_names or ()), list(source.column_names or ())
        places = {name: at for at, name in enumerate(theirs)}
        if ours == theirs or len(places) < len(theirs) or sorted(ours) != sorted(theirs):
            return source
        return columns_of(source, [places[name] for name in ours])

    def _open_folds(self) -> Source:
        given = open_labels(self.request["folds"], "folds", self._rows.named or self._upright, self.inputs)
        source = self._rows.follow(self.axes.like_b(given))
        if source.shape != (self.m, 1):
            raise mismatch(source, self._height, "Give --folds one label for each row of A.")
        return source

    def _open_reference(self) -> Source:
        source = self.per_column(self.request["reference"], "x")
        if source.shape != (self.n, self.k):
            size = count(self.n, "value") if self.k == 1 else f"{count(self.n, 'row')} and {self.k:,} columns"
            raise mismatch(source, f"x has {size}", "Give --reference an array of the shape of x.")
        return self._by_right_hand_sides(source)

    def _prepare_outputs(self) -> None:
        """What could keep a result from being written shows now, and not after the solve."""
        outputs, sides = Outputs(self.request), (self.k,) * (self.k > 1)
        x_shape = self.x_shape if self.x_shape and math.prod(self.x_shape) == self.n else (self.n,)
        matrix = self._upright
        rows = self.b.row_names if matrix.row_names is None else matrix.row_names
        outputs.name(matrix.column_names, rows, self.b.column_names, self.inputs)
        outputs.check_shapes((*x_shape, *sides), (*(self.b_shape or (self.m,)), *sides), self.dtype)
