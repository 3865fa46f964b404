"""Opens a table, and offers each way of reading what its text alone leaves open."""

import contextlib
import dataclasses
from collections.abc import Iterator
from functools import partial

from gerk_cli.errors import InputError
from gerk_cli.formats.contract import Candidate, unusable
from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.text.dialect import Verdict, find_dialect
from gerk_cli.formats.text.header import Odds, counts
from gerk_cli.formats.text.layout import find_layout
from gerk_cli.formats.text.records import BLANKS, Dialect, python_bytes
from gerk_cli.formats.text.sample import sample
from gerk_cli.formats.text.shared_table import read_table
from gerk_cli.formats.text.source import TableSource, column_places, column_type
from gerk_cli.formats.text.table import Table
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace

LONGEST_LINE = 32 << 20

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", BLANKS: "spaces"}


def candidates(
    path: str, label: str, workspace: Workspace, dialect: Dialect | None = None
) -> list[Candidate]:
    """The whole table, and then each column that can be named."""
    reader = _Reader(TextFile(path, label, workspace, LONGEST_LINE), dialect)
    table = reader.table
    delimiter, data = table.layout.dialect.delimiter, table.layout.columns.data
    layout = "dense, one column" if table.layout.width == 1 else "dense"
    if table.layout.width > 1 and not dialect:
        layout += f", parted by {_DELIMITERS.get(delimiter, quoted(delimiter))}"
    shape, dtype = (table.rows, len(data))[: 1 + (len(data) > 1)], column_type(table, data)
    as_matrix = partial(reader.open_as, "A", None)
    found = [Candidate(None, shape, dtype, layout, as_matrix, open_as=reader.open_as, join=reader.join)]
    for name, column in column_places(table).items():
        if table.holds_words(column):
            found.append(unusable(name, "text", label, "Name a column of numbers."))
            continue
        columns = range(column, column + 1)
        opener = partial(TableSource, table, columns, name)
        found.append(Candidate(name, (table.rows,), column_type(table, columns), "column", opener, part=True))
    return found


class _Reader:
    def __init__(self, file: TextFile, dialect: Dialect | None) -> None:
        self._file, self._lines = file, sample(file)
        file.workspace.claim(
            f"the long lines of {file.label}", sum(python_bytes(line) for _, line in self._lines)
        )
        self._verdict = Verdict(dialect, dialect, dialect) if dialect else find_dialect(file, self._lines)
        self._tables: dict[tuple[Dialect, bool | None, bool], Table] = {}
        self.table = self._read(self._verdict.likeliest)

    def join(self, name: str, headings: list[str]) -> Candidate:
        places = column_places(self.table)
        columns = [places[heading] for heading in headings]
        opener = partial(TableSource, self.table, columns, name)
        shape = (self.table.rows, len(columns))
        return Candidate(name, shape, column_type(self.table, columns), "columns", opener, part=True)

    def open_as(self, role: str, rows: int | None) -> Source:
        verdict = self._verdict
        dialect = verdict.matrix if role == "A" else verdict.vector
        if self.table.rows == 1 and rows == len(self.table.layout.columns.data):
            dialect = verdict.likeliest
        if dialect is None:
            assert verdict.doubt
            raise verdict.doubt
        source = self._source(self._read(dialect), role if rows is not None else None, dialect)
        source.doubt = self._header_doubt(self._read(dialect))
        return source

    def _read(self, dialect: Dialect, header: bool | None = None, marked: bool = True) -> Table:
        if (key := (dialect, header, marked)) not in self._tables:
            self._tables[key] = read_table(self._file, find_layout(self._file, self._lines, *key))
        return self._tables[key]

    def _source(self, table: Table, role: str | None, dialect: Dialect, key: int = 0) -> Source:
        """With a role other than A, a table may hold one vector beside other columns."""
        data = table.layout.columns.data
        column = None if role in (None, "A") else column_places(table).get(role or "", _only_values(table))
        source = TableSource(table, data if column is None else range(column, column + 1), key=key)
        if source.shape[1] < len(data):
            source.notes += (f"Only column {(column or 0) + 1} of {source.label} was read, as {role}.",)
        if self._verdict.doubt and len(data) > 1 and table.rows > 1:
            source.notes += (
                f"{source.label} was read as {len(data):,} columns. If each line is one number, put `sep=;` on top.",
            )
        source.readings = partial(self._readings, role, dialect)
        return source

    def _readings(self, role: str | None, dialect: Dialect, rows: int) -> Iterator[Source]:
        first = self._read(dialect)
        layout, ways = first.layout, list[tuple[bool | None, bool]]([(None, True)])
        if layout.odds and (not layout.has_numeric_header or counts(layout.skipped[-1].cells, [0])):
            ways.insert(0 if layout.odds == Odds.LIKELY else 1, (not layout.has_numeric_header, True))
        for header, marked in ways + [(None, False)] * bool(first.marked_rows):
            with contextlib.suppress(InputError):
                table = self._read(dialect, header, marked)
                for key in range(max(1, len(table.layout.columns.keys))):
                    yield self._source(table, role, dialect, key)
        if role not in (None, "A") and first.rows < rows and not layout.columns.keys:
            # A spreadsheet saves a row of empty cells as an empty line.
            with contextlib.suppress(InputError):
                gappy = dataclasses.replace(
                    layout, dialect=dataclasses.replace(layout.dialect, empty_rows=True)
                )
                yield self._source(Table(self._file, gappy), role, dialect)

    def _header_doubt(self, table: Table) -> InputError | None:
        """Four or more numbers that count from 0 are too often a header to be read as data unasked."""
        layout, top = table.layout, table.layout.rows[0]
        if layout.skipped or layout.dialect.delimiter == BLANKS or layout.odds != Odds.LIKELY:
            return None
        if top.filled < 4 or not counts(top.cells, [0]):
            return None
        return self._file.fault(
            top.line,
            f"{quoted(top.text)} could be data, or the header that pandas writes",
            "If it is a header, put # before it. If it is data, write its first number as 0.0.",
        )


def _only_values(table: Table) -> int | None:
    """The one column of several that is neither words nor the numbers of the rows."""
    data = table.layout.columns.data
    # With no header, only the count from 0 that pandas writes is unlike a right-hand side.
    counted = table.counts_rows((0, 1) if table.layout.skipped or any(table.layout.names) else (0,))
    columns = [column for column in data[counted:] if not table.holds_words(column)]
    return columns[0] if len(columns) == 1 < len(data) else None
