"""How well one dialect explains the sample of a file."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property

from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.text.cells import is_number
from gerk_cli.formats.text.records import BLANKS, Dialect, Record, is_comment, readable_records
from gerk_cli.formats.text.sample import Lines

_DIGITS = re.compile(r"\d+")
_ONLY_NUMBERS = re.compile(r"[-+−\d.eEdD]*+[\s,;|][-+−\d.eEdD\s,;|]*+")
_SPACED_COMPLEX = re.compile(r"\d [+-] [\d.,eE+-]++\*?[ij]")
_QUOTED = re.compile(r'"[^"]*"')


class Trial:
    """A line is explained if it has a number and the usual count of cells, none of them several numbers in one."""

    def __init__(self, file: TextFile, lines: Lines, dialect: Dialect) -> None:
        self.dialect, self.delimiter, self._lines = dialect, dialect.delimiter, lines
        try:
            self.found = readable_records(file, lines, dialect)
        except InputError:
            self.found = []
        scores: Counter[int] = Counter()
        explained: defaultdict[int, list[Record]] = defaultdict(list)
        for record in reversed(self.found):
            others = list(self._others(record))
            if len(others) == len(record.cells):
                continue
            # A line weighs the same in every dialect, and a title far less than a row.
            weight = len(_DIGITS.findall(" ".join(record.cells))) or 1
            torn = self.delimiter == BLANKS and others and _SPACED_COMPLEX.search(record.text)
            if torn or any(map(_ONLY_NUMBERS.fullmatch, others)):
                scores[len(record.cells)] += weight
            else:
                scores[len(record.cells)] += 2 * weight
                explained[len(record.cells)].append(record)
        width, self.score = max(scores.items(), key=lambda pair: pair[1], default=(0, 0))
        self.rows = explained[width][::-1]

    def _others(self, record: Record) -> Iterator[str]:
        """The cells that are not numbers. Where commas part cells, no program groups digits by spaces."""
        spaced = self.delimiter == "," and " " in record.text
        for cell in record.cells:
            if not is_number(cell) or cell.strip(",") != cell or (spaced and _ONLY_NUMBERS.fullmatch(cell)):
                yield cell

    def words(self, rows: list[Record]) -> Iterator[str]:
        return (cell for row in rows for cell in self._others(row) if cell)

    @cached_property
    def columns(self) -> int:
        return max((row.filled for row in self.rows), default=0)

    @property
    def cells(self) -> list[list[str]]:
        return [row.cells[: row.filled] for row in self.rows]

    @property
    def keeps_names(self) -> bool:
        """Whether its text looks whole: no delimiter is left in it, and a first column of it does not repeat."""
        first = [row.cells[0] for row in self.rows if not is_number(row.cells[0])]
        return len(set(first)) == len(first) and not re.search(r"[,;|\t]", "".join(self.words(self.rows)))

    def since(self, line: int) -> list[Record]:
        return [record for record in self.found if record.line >= line]

    def line_above(self, line: int, comments: bool = True) -> str:
        """The line before `line` that is not empty, with 0 for what is in quotes."""
        above = [text for at, text in self._lines if self.dialect.first_line <= at < line]
        if not above or (is_comment(above[-1]) and not comments):
            return ""
        return _QUOTED.sub("0", above[-1])

    def has_header(self, line: int) -> bool:
        """Whether the very line before `line` has a name for each column."""
        return any(at == line - 1 for at, _ in self._lines) and self.support(line) == 2

    def support(self, line: int) -> int:
        """From the heading above `line`: 2 if it has a name for each column, and 1 if it has the delimiter."""
        heading = self.line_above(line)
        if self.delimiter == BLANKS:
            # Any title has spaces, so it counts only where they do not cut names in two.
            names = heading.lstrip("#%").split()
            fits = len(names) == self.columns > 1 and not any(map(is_number, names))
            return int(fits and self.keeps_names and "\t" not in self.rows[0].text)
        if self.delimiter not in heading or self.delimiter not in self.rows[0].text:
            return 0
        return 1 + (len(heading.rstrip(self.delimiter).split(self.delimiter)) == self.columns)
