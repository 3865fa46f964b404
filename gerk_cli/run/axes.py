"""Which axes of A run along b and which along x, where the inputs are not just a matrix and its vectors."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence

from gerk_cli.errors import InputError
from gerk_cli.formats.dense import shape_text
from gerk_cli.options.table import Request
from gerk_cli.storage.blocks import Fold
from gerk_cli.storage.regrouped import Regrouped, lengths_of
from gerk_cli.storage.source import Source
from gerk_cli.wording import count, printable

Shape = tuple[int, ...]

_ORDERS = {
    "c": "in C order, the last axis fastest; --order F flattens as MATLAB does",
    "f": "in F order, the first axis fastest",
}


class Axes:
    """A as a matrix and b as its columns. What is so already is left as it is, fitting or not.

    `open_b` takes the rows that b needs. What the user should know is added to `notes`.
    """

    x_shape: Shape | None
    """That of x for one right-hand side, if x is not a vector."""
    b_shape: Shape | None = None
    """That of one right-hand side, if b was flattened."""

    def __init__(
        self, matrix: Source, open_b: Callable[[int], Source], request: Request, notes: list[str]
    ) -> None:
        self.matrix, self.x_shape, self._notes = matrix, request["shape"], notes
        self._order, self._transpose = request["order"], bool(request["transpose"])
        self.b = self._opened(open_b)
        if (named := self._by_names()) is not None:
            self._regroup(*named)
        elif matrix.axes:
            self._regroup(*self._by_lengths())
        elif self.b.axes or self.b.shape[0] != matrix.shape[self._transpose]:
            self._flatten_b(matrix.shape[self._transpose])

    def like_b(self, source: Source) -> Source:
        """Weights in the shape of b, flattened as b was."""
        return self._like(source, self.b_shape, self.b.shape[1])

    def like_x(self, source: Source) -> Source:
        """A reference, bounds or labels in the shape of x, flattened as x is."""
        return self._like(source, self.x_shape, self.b.shape[1])

    def _like(self, source: Source, shape: Shape | None, k: int) -> Source:
        own, wanted = _long(lengths_of(source)), _long(shape or ())
        if len(wanted) > 1 and own in (wanted, (*wanted, k)):
            return self._flattened(source, len(wanted))
        if source.axes:
            raise InputError(
                f"{source.label} is {shape_text(source.axes)}, but "
                f"{shape_text(shape) if shape else 'a vector'} is needed.\nReshape it."
            )
        return source

    def _opened(self, open_b: Callable[[int], Source]) -> Source:
        """Where the rows depend on b, a file of several arrays is asked for each count that A allows."""
        matrix = self.matrix
        if not matrix.axes:
            return open_b(matrix.shape[self._transpose])
        counts = [fold.shape(matrix.axes)[0] for fold in self._splits()][::-1]
        for rows in counts[:-1]:
            with contextlib.suppress(InputError):
                return open_b(rows)
        return open_b(counts[-1] if counts else matrix.shape[self._transpose])

    def _splits(self) -> Iterator[Fold]:
        """Leading axes by trailing ones, or the reverse with --transpose, so far as --shape allows."""
        lengths = lengths_of(self.matrix)
        axes = tuple(range(len(lengths)))
        for cut in axes[1:]:
            fold = Fold(axes[-cut:], axes[:-cut]) if self._transpose else Fold(axes[:cut], axes[cut:])
            if self._allows(tuple(lengths[axis] for axis in fold.columns)):
                yield fold

    def _allows(self, x_axes: Shape) -> bool:
        given = _long(self.x_shape or x_axes)
        return given == x_axes or (1 in (len(given), len(x_axes)) and math.prod(given) == math.prod(x_axes))

    def _by_lengths(self) -> tuple[Fold, Fold]:
        """b's axes are all A's; else all but its last, which counts right-hand sides; else b is flat already."""
        matrix, own = self.matrix, lengths_of(self.b)
        lengths, axes = lengths_of(matrix), tuple(range(len(own)))
        for taken, flat in ((len(own), False), (len(own) - 1, False), (1, True)):
            for fold in self._splits():
                rows = tuple(lengths[axis] for axis in fold.rows)
                if own[:taken] == ((math.prod(rows),) if flat else rows) and len(own) - taken < 2:
                    return fold, Fold(axes[:taken], axes[taken:])
        sides = ("trailing", "leading") if self._transpose else ("leading", "trailing")
        given = f", and --shape gives {shape_text(self.x_shape)}" if self.x_shape else ""
        raise InputError(
            f"{matrix.label} is {shape_text(lengths)}, but {self.b.label} is {shape_text(_long(own))}{given}.\n"
            f"The {sides[0]} axes of A must be the shape of b, and its {sides[1]} axes that of x. For the "
            f"reverse, {'leave out' if self._transpose else 'give'} --transpose."
        )

    def _by_names(self) -> tuple[Fold, Fold] | None:
        """A's axes that bear the names of b's, unless that is what a matrix and its vectors are anyway."""
        ours, theirs = self.matrix.dimensions or (), self.b.dimensions or ()
        shared = [name for name in theirs if name in ours]
        if not 0 < len(shared) < len(ours) or len(set(ours)) < len(ours) or len(set(theirs)) < len(theirs):
            return None
        fold, b_fold = _named(shared, ours), _named(shared, theirs)
        lengths, b_lengths = lengths_of(self.matrix), lengths_of(self.b)
        if len(b_fold.columns) > 1 or any(
            lengths[axis] != b_lengths[other] for axis, other in zip(fold.rows, b_fold.rows, strict=True)
        ):
            return None
        along = f"b runs along {printable(', '.join(shared))}"
        if not self.matrix.axes and self._transpose and fold.rows == (0,):
            self._notes.append(
                f"--transpose was followed, although {along}, the rows of {self.matrix.label}."
            )
            return None
        if not self.matrix.axes and fold.rows == (int(self._transpose),) and b_fold.rows == (0,):
            return None
        self._notes.append(
            f"{self.matrix.label} has the dimensions ({printable(', '.join(ours))}), and {along}."
        )
        return fold, b_fold

    def _regroup(self, fold: Fold, b_fold: Fold) -> None:
        matrix, b, lengths = self.matrix, self.b, lengths_of(self.matrix)
        b_axes, x_axes = (tuple(lengths[axis] for axis in side) for side in fold)
        if len(x_axes) > 1 and not self._allows(x_axes):
            raise InputError(
                f"{matrix.label} gives x the shape {shape_text(x_axes)}, which is not that of --shape.\n"
                "Leave out --shape."
            )
        self.x_shape = self.x_shape or (x_axes if len(x_axes) > 1 else None)
        if len(b_fold.rows) > 1:
            self.b_shape = b_axes
        if b_fold.rows != (0,):
            self.b = Regrouped(b, Fold(self._ordered(b_fold.rows), b_fold.columns))
        rows, columns = map(self._ordered, fold)
        self.matrix = Regrouped(matrix, Fold(columns, rows) if self._transpose else Fold(rows, columns))
        order = f", {_ORDERS[self._order]}" if matrix.axes else ""
        self._notes.append(
            f"{matrix.label} was read as {shape_text(b_axes)} rows by {shape_text(x_axes)} columns, and "
            f"{b.label} as {count(self.b.shape[1], 'right-hand side')}{order}."
        )

    def _flatten_b(self, m: int) -> None:
        b, own = self.b, lengths_of(self.b)
        taken = next((taken for taken in (len(own), len(own) - 1) if math.prod(own[:taken]) == m), 0)
        if taken > 1:
            self.b, self.b_shape = self._flattened(b, taken), own[:taken]
            self._notes.append(
                f"{b.label} is {shape_text(own)}, and was read as {count(self.b.shape[1], 'right-hand side')} "
                f"of {count(m, 'value')}, {_ORDERS[self._order]}."
            )
        elif b.axes:
            raise InputError(
                f"{b.label} is {shape_text(own)}, but A has {count(m, 'row')}.\nb needs one value for each "
                "row of A. Only its last axis may count right-hand sides."
            )

    def _flattened(self, source: Source, taken: int) -> Source:
        axes = tuple(range(len(lengths_of(source))))
        return Regrouped(source, Fold(self._ordered(axes[:taken]), axes[taken:]))

    def _ordered(self, axes: Shape) -> Shape:
        return axes[::-1] if self._order == "f" else axes


def _long(shape: Sequence[int]) -> Shape:
    return tuple(length for length in shape if length != 1)


def _named(rows: Sequence[str], names: Sequence[str]) -> Fold:
    others = tuple(axis for axis, name in enumerate(names) if name not in rows)
    return Fold(tuple(map(names.index, rows)), others)
