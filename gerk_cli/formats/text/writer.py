"""Writes a dense matrix or vector as text: a row a line, under a header if it has names."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TextIO

from gerk_cli.arrays import Array
from gerk_cli.formats.lines.printing import REAL, as_reals, formatted
from gerk_cli.formats.names import Names
from gerk_cli.formats.outgoing import Outgoing
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_COMPLEX = f"{REAL}%+{REAL[1:]}j"

# A spreadsheet runs a cell that starts with one of these marks, unless it is just a number.
_FORMULA = re.compile(r"(?![+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\Z)(?=\s*[=+\-@]|[\t\r])")
# Any separator that a reader may try, the marks of comments, and space that a reader would trim.
_NEEDS_QUOTES = re.compile(r'[,;|"#%]|[^\S ]|\A\Z|\A | \Z')


def write(
    path: str, values: Array | Store, name: str, workspace: Workspace, names: Names, delimiter: str = " "
) -> None:
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        write_stream(file, values, workspace, delimiter, names, name)


write_csv = partial(write, delimiter=",")
write_tsv = partial(write, delimiter="\t")


def write_stream(
    stream: TextIO,
    values: Array | Store,
    workspace: Workspace | None = None,
    delimiter: str = " ",
    names: Names | None = None,
    name: str = "x",
) -> None:
    matrix, names = Outgoing(values, workspace or Workspace()), names or Names()
    cells = [_COMPLEX if matrix.dtype.kind == "c" else REAL] * matrix.width
    cell = partial(_cell, names=names, delimiter=delimiter, terminal=stream.isatty())
    if names:
        corner = [] if names.rows is None else ['""' if delimiter == " " else ""]
        stream.write(delimiter.join([*corner, *map(cell, names.headings(name, matrix.width))]) + "\n")
    text = (
        piece for _, rows in matrix.dense_tiles() for piece in formatted(as_reals(rows), cells, delimiter)
    )
    stream.writelines(text if names.rows is None else _headed(text, map(cell, names.rows), delimiter))


def _cell(name: str, names: Names, delimiter: str, terminal: bool) -> str:
    text = printable(name) if terminal else names.encodable(name)
    text = names.changed(text, _neutralised, "a spreadsheet would run such text as a formula")
    return '"' + text.replace('"', '""') + '"' if delimiter in text or _NEEDS_QUOTES.search(text) else text


def _neutralised(text: str) -> str:
    return "'" + text if _FORMULA.match(text) else text


def _headed(text: Iterable[str], heads: Iterator[str], delimiter: str) -> Iterator[str]:
    """Starts each line with the next of `heads`. A long line comes in several pieces."""
    at_start = True
    for piece in text:
        for line in piece.splitlines(keepends=True):
            yield next(heads) + delimiter + line if at_start else line
            at_start = line.endswith("\n")
