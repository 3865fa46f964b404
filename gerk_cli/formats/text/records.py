"""Cuts lines into cells."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.text.cells import is_number

BLANKS = " "
"""The delimiter that stands for any run of spaces and tabs."""

_PART = r"\s*([-+]?(?:\d++\.?\d*+|\.\d++)(?:[edED][-+]?\d++)?)\s*"
PAIR = re.compile(rf"\({_PART},{_PART}\)")
"""A complex number as Fortran and C++ print it."""

_USUAL_BYTES = 2 << 20
_BYTES_A_CELL = 200

# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and not comments. Markdown's fences are comments.
_NO_ERROR = r"(?!N/?[AV]\b|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"\s*(?:%|#{_NO_ERROR}|```\w*\s*$)")
# 1.#INF is how Windows prints infinity, and 5 % is a percentage.
_REMARK = re.compile(rf"(?<=[\d.)ij])(?:\s*+#{_NO_ERROR}(?!IN[FD]|[QS]NAN)|\s++%\s*+[^\W\d])")
_TOKEN = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|([^ \t]+)')
_INVISIBLE = str.maketrans("", "", "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    first_line: int = 1
    """The line after the `sep=` with which a file may name its delimiter."""
    ending: str = ""
    """What closes each row, as `;` does in MATLAB."""
    pairs: bool = False
    """Whether (re,im) is one complex number."""
    point: str | None = None
    """The decimal mark, where it is known beforehand."""
    empty_rows: bool = False
    """Whether a line with nothing in its cells is a row of gaps."""
    is_row: Callable[["Record"], bool] | None = None
    """Tells the rows whose names start with # or % from comments."""


class Record(NamedTuple):
    line: int
    cells: list[str]
    text: str

    @property
    def filled(self) -> int:
        """How many cells there are up to the last that is not empty."""
        return next((at + 1 for at in reversed(range(len(self.cells))) if self.cells[at]), 0)


def python_bytes(text: str | bytes) -> int:
    """The memory that it takes to cut text with very long lines into cells; 0 for the usual sizes."""
    if len(text) < _USUAL_BYTES:
        return 0
    data = text.encode() if isinstance(text, str) else text
    return 5 * len(data) + _BYTES_A_CELL * sum(map(data.count, b",;|\t "))


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def records(file: TextFile, lines: Iterable[tuple[int, str]], dialect: Dialect) -> Iterator[Record]:
    """The lines that are neither comments nor empty. Quotes may hold delimiters and line ends."""
    rest = iter(lines)
    for number, line in rest:
        if line and is_comment(line):
            if dialect.is_row and line.count('"') % 2 == 0:
                yield from filter(dialect.is_row, _lone_record(file, number, line, dialect))
        elif not line.strip():
            if dialect.empty_rows:
                yield Record(number, [""] * (1 + line.count("\t")), line)
        else:
            record = _record(file, number, line, dialect, (text for _, text in rest))
            # A lone "" is how pandas writes a missing value in a table of one column.
            if any(record.cells) or dialect.empty_rows or line.strip() == '""':
                yield record


def readable_records(file: TextFile, lines: Iterable[tuple[int, str]], dialect: Dialect) -> list[Record]:
    """A sample may end inside quotes. A fault below the first numbers is left for the full reading to find."""
    found: list[Record] = []
    try:
        for record in records(file, (pair for pair in lines if pair[0] >= dialect.first_line), dialect):
            found.append(record)  # noqa: PERF402
    except InputError:
        if not any(is_number(cell) for record in found[-1:] for cell in record.cells):
            raise
    return found


def _lone_record(file: TextFile, number: int, line: str, dialect: Dialect) -> list[Record]:
    try:
        return [_record(file, number, line, dialect, ())]
    except InputError:
        return []


def _record(file: TextFile, number: int, line: str, dialect: Dialect, rest: Iterable[str]) -> Record:
    delimiter = dialect.delimiter
    line = line if line.isascii() else line.translate(_INVISIBLE)
    text = line = _without_remark(line, delimiter) if "#" in line or "%" in line else line
    if dialect.ending:
        line = line.rstrip().removesuffix(dialect.ending)
    if dialect.pairs:
        line = PAIR.sub(lambda pair: f"({pair[1]}+{pair[2].removeprefix('+')}j)", line)
    if delimiter == BLANKS:
        cells = [inside.replace('""', '"') or bare for inside, bare in _TOKEN.findall(line.strip())]
    elif '"' in line:
        cells = _quoted_cells(file, number, itertools.chain([line], rest), delimiter)
    else:
        cells = line.split(delimiter)
    return Record(number, [cell.strip() for cell in cells], text)


def _without_remark(line: str, delimiter: str) -> str:
    """A remark follows a number. Where cells that are numbers follow it in turn, it is part of a name."""
    if not (mark := _REMARK.search(line)) or line.count('"', 0, mark.start()) % 2:
        return line
    before, after = line[: mark.start()], line[mark.end() :]
    cells = before.split(None if delimiter == BLANKS else delimiter)
    others = after.split(None if delimiter == BLANKS else delimiter)[1:]
    named = not is_number(cells[0].strip()) or (len(cells) == 1 and delimiter != BLANKS)
    if named and others and all(is_number(cell.strip()) for cell in others):
        return line
    last = cells[-1].strip()
    return before if is_number(last) or last.endswith(")") else line


def _quoted_cells(file: TextFile, number: int, lines: Iterator[str], delimiter: str) -> list[str]:
    tight = (re.sub(rf'" ++(?={re.escape(delimiter)}|$)', '"', line) + "\n" for line in lines)
    try:
        return next(csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        problem = "a quoted cell does not end at a closing quote"
        raise file.fault(number, problem, "Correct its quotes, or remove its line breaks.") from None
