"""How a file parts its cells and writes its numbers, judged from all the lines at its start."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gerk_cli.formats.lines.encoding import head_text
from gerk_cli.formats.lines.numbers import real

_PAIR = re.compile(r"\d+:[-+.,\d]")
_WORD = re.compile(r"(?!qid:|(?i:nan?|inf(inity)?)$)[^\W\d]")
# A spreadsheet's errors, such as #N/A and #DIV/0!, stand in place of data.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
_CLOCK = re.compile(r"\d\d?:[0-5]\d(\.\d+)?")
_SWAPPED_MARKS = str.maketrans(",.", ".,")


class Dialect(NamedTuple):
    delimiter: str
    """A space stands for any run of blanks."""
    point: str
    words: int = 0
    """How many cells of text each row has, such as a name that a spreadsheet added."""

    def cells(self, line: str) -> list[str]:
        """Those that are not empty, before any comment."""
        line = _COMMENT.split(line, 1)[0]
        cells = line.split(None if self.delimiter == " " else self.delimiter)
        if '"' in line:
            with contextlib.suppress(csv.Error):
                cells = next(csv.reader([line.replace("\t", " ")], delimiter=self.delimiter))
        return [cell for cell in map(str.strip, cells) if cell]

    def tokens(self, line: str) -> tuple[list[str], list[str]]:
        """The label and the pairs, with decimal points; and the cells of text."""
        cells = self.cells(line)
        words = list(filter(_WORD.match, cells))
        text = " ".join(itertools.filterfalse(_WORD.match, cells) if words else cells)
        tokens = text.split()
        if tokens and self.point == ",":
            # A spreadsheet takes a pair for text, and so leaves its point as it is.
            tokens = [tokens[0].translate(_SWAPPED_MARKS), *(pair.replace(",", ".") for pair in tokens[1:])]
        return tokens[:1] + tokens[2:] if tokens[1:] and tokens[1].startswith("qid:") else tokens, words

    def pairs(self, line: str) -> list[str] | None:
        """None unless the line is a row."""
        tokens, _ = self.tokens(line)
        if not tokens or real(tokens[0]) is None:
            return None
        halves = (token.partition(":") for token in tokens[1:])
        return (
            tokens[1:] if all(at.isdecimal() and real(value) is not None for at, _, value in halves) else None
        )

    def is_title(self, line: str) -> bool:
        """Whether a line above the first row is clearly not a damaged row."""
        parts = " ".join(self.cells(line)).split()
        numeric = [part for part in parts if _PAIR.match(part) or real(part.replace(",", ".")) is not None]
        pairs = sum(bool(_PAIR.match(part)) for part in parts)
        labelled = bool(pairs) and parts[0] in numeric
        return not parts or (len(numeric) < len(parts) and 2 * pairs < len(parts) and not labelled)


_DIALECTS = [Dialect(*marks) for marks in (" .", " ,", ";.", ";,", ",.", "|.", "|,")]


def sample_lines(head: bytes, whole: bool) -> list[str]:
    """Without the last cell, if the file goes on and so may have been cut inside it."""
    text = head_text(head)
    return re.split(r"\r\n?|\n", text if whole else text[: max(map(text.rfind, " \t\r\n;|,"))])


def find_dialect(lines: Sequence[str]) -> Dialect | None:
    """The one that explains most lines, if under it the rows with pairs outnumber the lines that are no rows."""
    dialect = max(_DIALECTS, key=lambda dialect: sum(bool(dialect.pairs(line)) for line in lines))
    filled = [line for line in lines if dialect.cells(line)]
    body = list(itertools.dropwhile(lambda line: not dialect.pairs(line) and dialect.is_title(line), filled))
    found = [dialect.pairs(line) for line in body]
    rows = [pairs for pairs in found if pairs is not None]
    if not any(rows) or sum(map(bool, rows)) < found.count(None):
        return None
    words = Counter(len(dialect.tokens(line)[1]) for line in body).most_common(1)[0][0]
    tabular = len(body) < len(filled) or dialect.delimiter != " " or words > 0
    return None if _are_times(rows, tabular) else dialect._replace(words=words)


def _are_times(rows: list[list[str]], tabular: bool) -> bool:
    """Whether this is rather a table with a column such as 12:30, or 3:1 under a header."""
    if len({len(pairs) for pairs in rows}) > 1:
        return False
    cells = [pair for pairs in rows for pair in pairs]
    padded = any(re.match(r"0\d|\d+:0\d", cell) for cell in cells)
    return (tabular and len(rows[0]) == 1) or ((tabular or padded) and all(map(_CLOCK.fullmatch, cells)))


def matches(head: bytes, whole: bool) -> bool:
    return find_dialect(sample_lines(head, whole)) is not None
