"""The lines after the size line, as checked rows of numbers."""

import array
import itertools
import math
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import Block, TextFile, quoted
from gerk_cli.formats.lines.numbers import real
from gerk_cli.formats.lines.row_kernel import INDEX, NUMBER
from gerk_cli.formats.lines.scanning import RowShape, scan
from gerk_cli.formats.lines.stretches import Stretch
from gerk_cli.formats.matrix_market.header import Header
from gerk_cli.wording import count


class Entries:
    """One reading of a file's entries."""

    def __init__(self, file: TextFile, header: Header) -> None:
        self._file, self._header = file, header
        self._done = 0
        self._side = 0
        """1 once an entry has been seen below the diagonal, and -1 for above."""
        self.notes: dict[str, str] = {}

    @property
    def tally(self) -> tuple[int, int]:
        """How many have been read, and the side of the diagonal that they lie on."""
        return self._done, self._side

    def tables(self, max_bytes: int) -> Iterator[Array]:
        """An entry a row: its indices from 1, then its value or both parts of it."""
        file, header = self._file, self._header
        first_line = 1 if isinstance(file, Stretch) and file.start else header.line + 1
        kinds = np.full(len(header.parts), NUMBER, np.uint8)
        kinds[: header.indices] = INDEX
        seen, last_line = 0, header.line
        for block, table in scan(file, RowShape(kinds), first_line, max_bytes):
            table = self._parse(block) if table is None else table
            if len(table):
                self._check(block, table)
                self._done += len(table)
                yield table
            seen, last_line = seen + len(block.data), block.first + block.height - 1
            file.check_filler(seen, self._done * len(kinds), last_line)
        if self._done < header.entries and not isinstance(file, Stretch):
            raise file.fault(
                last_line,
                f"the file ends after {self._done:,} of the {count(header.entries, 'entry', 'entries')} "
                f"that line {header.line:,} calls for",
                "It is cut short, or its size line is wrong. Copy or write it again.",
            )

    def _parse(self, block: Block) -> Array:
        width, numbers = len(self._header.parts), array.array("d")
        for number, tokens in _tokens(block):
            if len(tokens) != width:
                raise self._wrong_width(number, tokens)
            for token in tokens:
                value = real(token)
                if value is None or not math.isfinite(value):
                    problem = f"{quoted(token)} is not a {'' if value is None else 'finite '}number"
                    raise self._file.fault(number, problem, "Correct the entry.")
                numbers.append(value)
        return np.array(numbers).reshape(-1, width)

    def _wrong_width(self, number: int, tokens: list[str]) -> InputError:
        header, parts = self._header, self._header.parts
        field = {0: "pattern", 1: "real", 2: "complex"}.get(len(tokens) - header.indices)
        remedy = "Correct the line."
        if field and (header.sparse or field != "pattern"):
            remedy = f"Correct the line or, if all entries are like it, make the banner's field {field}."
        return self._file.fault(
            number,
            f"{quoted(' '.join(tokens))} has {count(len(tokens), 'item')}, but an entry of this "
            f"{header.field} file has {len(parts)} ({', '.join(parts)})",
            remedy,
        )

    def _check(self, block: Block, table: Array) -> None:
        header = self._header
        if self._done + len(table) > header.entries:
            problem = f"is one more than the {header.entries:,} that line {header.line:,} calls for"
            remedy = "Correct the size line or the banner, or remove the extra entries."
            raise self._fault(block, header.entries - self._done, problem, remedy)
        for axis in range(header.indices):
            index, size = table[:, axis], header.shape[axis]
            if (wrong := (index < 1) | (index > size) | (index != np.floor(index))).any():
                problem = f"has a {header.parts[axis]} index that is not a whole number from 1 to {size:,}"
                remedy = "Indices count from 1. Correct the entry or the size line."
                raise self._fault(block, int(wrong.argmax()), problem, remedy)
        if header.field == "integer" and (wrong := table[:, -1] != np.floor(table[:, -1])).any():
            problem = "has a fraction, but the banner's field is integer"
            raise self._fault(
                block, int(wrong.argmax()), problem, "Make the field real, or correct the entry."
            )
        if header.sparse and header.mirrored:
            self._check_triangle(block, table)
        if block.unfinished:
            self.notes["end"] = (
                f"{self._file.label} has no final line end: check that its last value is whole."
            )

    def _check_triangle(self, block: Block, table: Array) -> None:
        """Either triangle can stand for the other, but with both it is not clear whether to add them."""
        symmetry, sides = self._header.symmetry, np.sign(table[:, 0] - table[:, 1])
        self._side = self._side or int(sides[(sides != 0).argmax()])
        if self._side and (wrong := sides == -self._side).any():
            problem = f"lies {'above' if self._side > 0 else 'below'} the diagonal, so this {symmetry} file"
            remedy = "List only the lower triangle or, if all entries are listed, make the symmetry general."
            raise self._fault(block, int(wrong.argmax()), f"{problem} lists both triangles", remedy)
        must_vanish = {"skew-symmetric": 2, "hermitian": 3}.get(symmetry, 4)
        if table[sides == 0, must_vanish:].any():
            self.notes["diagonal"] = (
                f"{self._file.label} has diagonal entries that a {symmetry} matrix cannot have. "
                "They were kept as written."
            )

    def _fault(self, block: Block, row: int, problem: str, remedy: str) -> InputError:
        number, tokens = next(itertools.islice(_tokens(block), row, None))
        return self._file.fault(number, f"the entry {quoted(' '.join(tokens))} {problem}", remedy)


def _tokens(block: Block) -> Iterator[tuple[int, list[str]]]:
    for number, line in block.lines():
        if tokens := line.partition("%")[0].split():
            yield number, tokens
