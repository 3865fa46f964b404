"""The names of a table's rows, which are read only when they are asked for."""

import re
from collections.abc import Iterator

from gerk_cli.formats.lines.blocks import Block, TextFile
from gerk_cli.formats.text.layout import Layout
from gerk_cli.formats.text.records import BLANKS, records
from gerk_cli.system.workspace import TILE_BYTES

# How a name is kept from being run by a spreadsheet.
_GUARD = re.compile(r"\A'(?=\s*[-=+@])")
_FIRST_QUOTED = re.compile(r'"([^"]*[^"\s])"[^"]*')


def unguarded(name: str) -> str:
    return _GUARD.sub("", name) if name.startswith("'") else name


def read_names(file: TextFile, layout: Layout, columns: range) -> Iterator[str]:
    """Several columns, as in an index of several levels, are joined by slashes."""
    for block in file.blocks(TILE_BYTES // 4, layout.rows[0].line, "naming the rows of"):
        names = _plain_names(block, layout, columns.start) if len(columns) == 1 else None
        if names is None:
            found = records(file, block.lines(), layout.dialect)
            names = ["/".join(record.cells[columns.start : columns.stop]) for record in found]
        yield from map(unguarded, names) if b"'" in block.data else names


def _plain_names(block: Block, layout: Layout, column: int) -> list[str] | None:
    """Without cutting each whole line into cells; None if a line needs that."""
    dialect = layout.dialect
    if (
        any(mark in block.data for mark in (b"#", b"%", b"```"))
        or dialect.pairs
        or dialect.ending
        or not block.data.isascii()
    ):
        return None
    lines = [line for _, line in block.lines()]
    if b'"' in block.data:
        found = [_FIRST_QUOTED.fullmatch(line) for line in lines] if column == 0 else [None]
        return [match[1].strip() for match in found if match] if all(found) else None
    delimiter = None if dialect.delimiter == BLANKS else dialect.delimiter
    try:
        names = [line.split(delimiter, column + 1)[column].strip() for line in lines]
    except IndexError:
        return None
    return names if all(names) else None
