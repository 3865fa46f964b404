"""The three to five lines before the numbers."""

import contextlib
import itertools
import re

from gerk_cli.formats.boeing.fields import Fields
from gerk_cli.formats.lines.blocks import TextFile, quoted

_REMEDY = "Correct the header, or write the file again."


class Header:
    """Lines are numbered from 1."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        with contextlib.closing(file.blocks(1 << 12)) as blocks:
            lines = (line for block in blocks for _, line in block.lines())
            self._lines = list(itertools.islice(lines, 5))

    def text(self, line: int) -> str:
        return self._lines[line - 1] if line <= len(self._lines) else ""

    def sizes(self, line: int, column: int, least: int) -> list[int]:
        """At least `least` whole numbers from `column` on, and then zeros for the fields left blank."""
        cells = self.text(line)[column:72].split()
        if len(cells) < least or not all(re.fullmatch(r"[0-9]{1,14}", cell) for cell in cells):
            problem = f"{quoted(self.text(line))} should give {least} sizes as whole numbers"
            raise self.file.fault(line, problem, _REMEDY)
        return [*map(int, cells), 0, 0, 0]

    def formats(self, line: int, needed: int) -> list[Fields]:
        """The first `needed` edit descriptors, and as many of the next as can be read."""
        texts = re.findall(r"\((?:[^()]|\([^()]*\))*\)", self.text(line))
        found = [fields for fields in itertools.takewhile(bool, map(Fields.parse, texts)) if fields]
        if len(found) < needed:
            problem = f"{quoted(self.text(line))} should give {needed} formats such as (16I5) or (1P,4E20.12)"
            raise self.file.fault(line, problem, _REMEDY)
        return found
