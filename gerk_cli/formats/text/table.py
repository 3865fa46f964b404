"""A table of text as rows of numbers."""

import array
import cmath
import math
from collections.abc import Iterator, Sequence

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import Block, TextFile, quoted
from gerk_cli.formats.lines.row_kernel import EMPTY, NUMBER, TEXT
from gerk_cli.formats.lines.scanning import RowShape, scan
from gerk_cli.formats.text.cells import is_missing, is_number, is_word, number
from gerk_cli.formats.text.header import counts
from gerk_cli.formats.text.layout import Layout
from gerk_cli.formats.text.point import find_point
from gerk_cli.formats.text.records import Record, is_comment, python_bytes, records
from gerk_cli.formats.text.sample import Lines
from gerk_cli.formats.text.totals import LAST_ROWS, find_total
from gerk_cli.storage.source import MissingValue
from gerk_cli.system.workspace import TILE_BYTES
from gerk_cli.wording import count

_GAP, _INFINITE, _NO_NUMBER = range(3)


def last_lines(block: Block) -> Lines:
    return [(at, text) for at, text in block.lines() if text.strip()][-LAST_ROWS:]


class Table:
    """Reads the file once to learn its size and type, and the first bad cell of each column."""

    row_grain: int | None = None
    """As in `Source`."""

    def __init__(self, file: TextFile, layout: Layout) -> None:
        self.file, self.layout, self._delimiter = file, layout, layout.dialect.delimiter
        self.columns = range(layout.columns.first, layout.width)
        """Those that can be named."""
        self.point = layout.dialect.point or self._find_point(layout.rows)
        self.marked_rows: list[Record] = []
        """The first row that starts like a comment."""
        self.rows = self.skipped_lines = 0
        self.complex_columns: set[int] = set()
        self._faults: dict[tuple[int, int], tuple[int, str]] = {}
        # The kernel passes over columns that are not data, or that are known to have a fault.
        self._kinds = np.full(max(layout.width, len(layout.rows[-1].cells)), EMPTY, np.uint8)
        self._kinds[layout.columns.margin : self.columns.start] = TEXT
        self._kinds[self.columns.start : layout.width] = NUMBER
        self._survey()

    def check(self, columns: Sequence[int], missing: bool = False, infinite: bool = False) -> None:
        """Raises the first fault in these columns, but for gaps or infinities if they are allowed."""
        chosen, allowed = set(columns), (missing, infinite, False)
        faults = [(*self._faults[at, kind], at, kind) for at, kind in self._faults if at in chosen]
        if not all(allowed[fault[3]] for fault in faults):
            line, cell, column, kind = min(
                (fault for fault in faults if not allowed[fault[3]]), key=lambda fault: (fault[0], fault[2])
            )
            error = self._bad_cell(line, column, cell, whole=len(columns) > 1)
            raise MissingValue(str(error)) if kind == _GAP else error

    def holds_words(self, column: int) -> bool:
        cells = [cell for row in self.layout.rows if (cell := row.cells[column])]
        return column in self.layout.columns.text or (bool(cells) and all(map(is_word, cells)))

    def counts_rows(self, starts: tuple[int, ...] = (0, 1)) -> bool:
        """Whether the first column of data counts up from one of `starts`, with no name that says otherwise.

        R's read.csv calls a column without a name X.
        """
        layout, data = self.layout, self.layout.columns.data
        labels = [row.cells[data[0]] for row in layout.rows]
        return (
            layout.names[data[0]] in ("", "X")
            and len(data) > 1
            and len(labels) > 2
            and counts(labels, starts)
        )

    def spans(
        self, max_bytes: int, rows: range | None
    ) -> Iterator[tuple[range, Iterator[tuple[Block, Array]]]]:
        """Runs of rows that include `rows`, each with its blocks."""
        yield range(self.rows), self._scan(self.file, self.layout.rows[0].line, max_bytes)

    def _scan(
        self, file: TextFile, first_line: int, max_bytes: int, task: str | None = None
    ) -> Iterator[tuple[Block, Array]]:
        """The numbers of each block, with NaN for any other cell."""
        shape = RowShape(self._kinds, self._delimiter, self.point or ".", table=True)
        for block, values in scan(file, shape, first_line, max_bytes, task):
            # The kernel passes over empty lines, and cannot tell whether a point groups digits.
            gaps = self.layout.dialect.empty_rows and values is not None and len(values) < block.height
            if values is None or gaps or (self.point is None and b"." in block.data):
                with self.file.workspace.borrow("long lines of text", python_bytes(block.data)):
                    values = self._parse(block)
            yield block, values[:, : self.layout.width]

    def _survey(self) -> None:
        for record in self.layout.rows:
            self._check_width(record)
        for record in self.layout.rows:
            self._note_faults(record)
        seen, waiting, last, sums = 0, 0, None, np.zeros(self.layout.width)
        for block, values in self._scan(self.file, self.layout.rows[0].line, 16 * TILE_BYTES, "reading"):
            self.rows += len(values)
            waiting += block.height - len(values)
            if len(values):
                last, self.skipped_lines, waiting = block, self.skipped_lines + waiting, 0
                with np.errstate(all="ignore"):
                    sums += values.real.sum(axis=0) if self.layout.columns.keys else 0
            seen += len(block.data)
            self.file.check_filler(seen, self.rows * self.layout.width, block.first)
        if last is not None and not self.layout.dialect.empty_rows:
            lines = last_lines(last)
            # Blank lines at the end are not worth a note.
            self.skipped_lines -= last.first + last.height - 1 - lines[-1][0]
            self._check_end(lines, sums)

    def _check_end(self, lines: Lines, sums: Array) -> None:
        """`lines` are the last that are not blank."""
        whole = [(at, text) for at, text in lines if text.count('"') % 2 == 0]
        found = records(self.file, whole, self.layout.dialect)
        last = [record for record in found if len(record.cells) >= self.layout.width]
        with np.errstate(all="ignore"):
            total = find_total(self.layout, self.point or ".", last, self.rows, sums)
        if total:
            problem = f"{quoted(total.text)} looks like a row of totals"
            raise self.file.fault(total.line, problem, "Remove it, or rename it.")

    def _parse(self, block: Block) -> Array:
        first, width = self.columns.start, self.layout.width
        if self.point is None and (b"." in block.data or b"," in block.data):
            self.point = self._find_point(list(records(self.file, block.lines(), self.layout.dialect)))
        reals, imaginaries, point = array.array("d"), array.array("d"), self.point or "."
        for record in records(self.file, block.lines(), self.layout.dialect):
            self._check_width(record)
            if not self.marked_rows and is_comment(record.text):
                self.marked_rows.append(record)
            values = [number(cell, point) for cell in record.cells[first:width]]
            if None in values or not cmath.isfinite(sum(filter(None, values))):
                self._note_faults(record)
            row = [math.nan] * first + [math.nan if value is None else value for value in values]
            if any(isinstance(value, complex) for value in values):
                self.complex_columns.update(at for at, value in enumerate(row) if isinstance(value, complex))
                imaginaries.frombytes(bytes(8 * (len(reals) - len(imaginaries))))
                imaginaries.extend(value.imag for value in row)
            reals.extend([value.real for value in row])
        table = np.array(reals, complex if imaginaries else float)
        if imaginaries:
            table.imag[: len(imaginaries)] = imaginaries
        return table.reshape(-1, width)

    def _find_point(self, rows: Sequence[Record]) -> str | None:
        """Names such as 1.10 have no say."""
        data = self.layout.columns.data
        if len(data) < self.layout.width:
            rows = [row._replace(cells=[row.cells[at] for at in data if at < len(row.cells)]) for row in rows]
        return find_point(self.file, rows, self._delimiter)

    def _check_width(self, record: Record) -> None:
        layout, cells = self.layout, record.cells
        if len(cells) < layout.width or any(cells[layout.width :]) or any(cells[: layout.columns.margin]):
            size = len(cells) if len(cells) < layout.width else sum(map(bool, cells))
            raise self.file.fault(
                record.line,
                f"{quoted(record.text)} has {count(size, 'cell')}, but the table has "
                f"{count(layout.width - layout.columns.margin, 'column')}",
                "Correct the line, or put # before it if it is not data.",
            )

    def _note_faults(self, record: Record) -> None:
        for column in self.columns:
            value = number(cell := record.cells[column], self.point or ".")
            if value is None:
                kind = _GAP if is_missing(cell) else _NO_NUMBER
            elif cmath.isfinite(value):
                continue
            else:
                kind = _INFINITE if cmath.isinf(value) else _GAP
            if record.line < self._faults.get((column, kind), (math.inf, ""))[0]:
                self._faults[column, kind] = record.line, cell
            if kind == _NO_NUMBER:
                self._kinds[column] = TEXT
        if NUMBER not in self._kinds:
            self.check(self.columns)

    def _bad_cell(self, line: int, column: int, cell: str, whole: bool) -> InputError:
        remedy = "Fill in the value, or put # before the line to leave it out."
        if not cell:
            problem = "the cell is empty"
        elif is_missing(cell):
            problem = f"{quoted(cell)} marks a missing value"
        elif number(cell, self.point or ".") is not None:
            problem = f"{quoted(cell)} is not a finite number"
        elif is_number(cell) and self.layout.dialect.point:
            problem, remedy = f"{quoted(cell)} is text, with a comma", "Store it as a number."
        elif is_number(cell):
            problem = f"{quoted(cell)} has another decimal mark than the values before it"
            remedy = "Use one decimal mark throughout."
        else:
            problem, remedy = (
                f"{quoted(cell)} is not a number",
                "Correct it, or put # before a line that is not data.",
            )
            if whole and self.holds_words(column):
                remedy = f"Remove this column, or name those to read, as in {self.file.label}:COLUMN,COLUMN."
        name = self.layout.names[column]
        return self.file.fault(
            line, problem, remedy, f"{column + 1:,}" + (f" ({quoted(name)})" if name else "")
        )
