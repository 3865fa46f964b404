"""Brings the rows of b, the weights and the folds into the order of A's."""

from collections.abc import Callable

from gerk_cli import formats
from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.options.table import Request
from gerk_cli.run.inputs import Inputs
from gerk_cli.run.names import Match
from gerk_cli.run.pairing import settle
from gerk_cli.storage.source import Source
from gerk_cli.storage.subsets import Rows
from gerk_cli.storage.views import Flipped
from gerk_cli.wording import count


class Alignment:
    """A keeps its order, and so is still read where it lies unless --join drops some of its rows."""

    length: int | None = None
    """The rows of A before any were dropped."""
    named: Source | None = None
    """A or b, whichever has names for the rows, before any were dropped."""

    def __init__(
        self, matrix: Source, open_b: Callable[[int], Source], request: Request, inputs: Inputs
    ) -> None:
        self.matrix, self.whole, self.open_b = matrix, matrix, open_b
        self._inputs, self._join, self._transpose = inputs, bool(request["join"]), bool(request["transpose"])
        self._kept: Array | None = None
        self._reordered = by_name = False
        if not matrix.axes:
            b = open_b(matrix.shape[self._transpose])
            if not b.axes and not (matrix.dimensions and b.dimensions):
                b, by_name = self._align(b, paired="target" in request)
            self.open_b = lambda rows: b
        if self._join and not by_name:
            raise InputError(
                "--join needs names for the rows of both A and b.\nGive each a first column of names, or leave it out."
            )

    def _align(self, given: Source, paired: bool) -> tuple[Source, bool]:
        inputs, workspace = self._inputs, self._inputs.workspace
        if paired:
            self.named = self._oriented(self.matrix)
            return given, given.row_names is not None
        matrix, b, match = settle(self.matrix, given, self._transpose, workspace)
        formats.require_apart(matrix, b)
        self.whole = self.matrix = inputs.replace(self.matrix, matrix)
        inputs.replace(given, b)
        match.require("Give --join to use only the rows that both have.", not self._join, spare=self._join)
        inputs.remarks += filter(None, [match.note])
        self.length, self._kept, self._reordered = (
            match.first.shape[0],
            match.shared_rows(),
            match.order is not None,
        )
        self.named = b if match.first.row_names is None and b.shape[0] == self.length else match.first
        if self._kept is not None:
            rows = Rows(match.first, self._kept, workspace)
            # A copy that is kept for a resumed run depends on b's names too.
            rows.files = rows.files + b.files if b.files else ()
            self.matrix = inputs.replace(matrix, self._oriented(rows))
        ordered = inputs.replace(b, match.second_in_order())
        if match.order is not None and ordered.shape[0] < max(self.length, b.shape[0]):
            inputs.remarks.append(
                f"--join kept {count(ordered.shape[0], 'row')}, of {self.length:,} in {matrix.label} and "
                f"{b.shape[0]:,} in {b.label}."
            )
        return ordered, match.by_name

    def _oriented(self, source: Source) -> Source:
        return Flipped(source) if self._transpose else source

    def follow(self, source: Source) -> Source:
        """By name if it has names, and else taken to be in the order of A's file."""
        if self.named is None:
            return source
        workspace, first = self._inputs.workspace, self.named
        first = first if self._kept is None else Rows(first, self._kept, workspace)
        match = Match(first, source, workspace)
        match.require(f"Give {source.label} one row for each row of A.", spare=self._join)
        self._inputs.remarks += filter(None, [match.note])
        if match.by_name:
            return match.second_in_order()
        if self._reordered:
            self._inputs.remarks.append(
                f"{source.label} has no names, and was taken in the order of A's rows."
            )
        if self._kept is None:
            return source
        if source.shape[0] != self.length:
            raise InputError(
                f"{source.label} has {count(source.shape[0], 'row')} and no names, but {self.whole.label} has "
                f"{self.length:,} before --join.\nGive it one row for each of these, or name its rows."
            )
        return Rows(source, self._kept, workspace)
