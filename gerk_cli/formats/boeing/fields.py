"""An array that Fortran wrote in fields of one width, a fixed number to a line."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import Block, TextFile, quoted
from gerk_cli.formats.lines.numbers import real
from gerk_cli.formats.runs import Run, recut
from gerk_cli.wording import count

_FORMAT = re.compile(
    r"\((?:(?P<scale>[+-]?\d\d?)P,?)?(?P<repeat>[1-9]\d{0,3})?\(?(?:(?P<inner>\d)P,?)?(?:(?P<gap>\d\d?)X,)?"
    r"(?P<letter>E[SN]|[IEDFG])(?P<width>[1-9]\d?)(?:\.(?P<decimals>\d\d?))?(?:E\d)?\)?\)"
)
_BLOCK_BYTES = 1 << 17
_D_AS_E = str.maketrans("Dd", "Ee")
_AGAIN = "Copy or write the file again."


class Fields(NamedTuple):
    """An edit descriptor such as (1P,4E20.12)."""

    repeat: int
    width: int
    decimals: int
    scale: int
    integer: bool

    @classmethod
    def parse(cls, text: str) -> "Fields | None":
        if not (found := _FORMAT.fullmatch(text.upper().replace(" ", ""))):
            return None
        width, integer = int(found["width"]) + int(found["gap"] or 0), found["letter"] == "I"
        decimals, scale = int(found["decimals"] or 0), int(found["scale"] or found["inner"] or 0)
        return cls(int(found["repeat"] or 1), width, *((0, 0) if integer else (decimals, scale)), integer)

    def cut(self, line: str, fields: int) -> list[str]:
        """Fields may touch, so where blanks do not part them, their width does."""
        if len(cells := line.split()) == fields and not any(cell[-1] in "EeDd" for cell in cells):
            return cells
        # SciPy writes fields that are one column narrower than it states.
        width = self.width - (len(line.rstrip()) == fields * (self.width - 1) and not self.integer)
        if line[fields * width : self.repeat * width].strip():
            return []
        return [line[at : at + width].strip() for at in range(0, fields * width, width)]

    def value(self, cell: str) -> float | None:
        """Old compilers wrote a blank for the plus sign of an exponent."""
        value = real(re.sub(r"(?<=[EeDd]) (?=\d)", "+", cell))
        if value is not None and self.scale and not re.search(r"[\d.][EeDdQq+-]", cell):
            return real(f"{cell}e{-self.scale}")
        return value


class TextRun(Run):
    """`length` numbers that start on line `first`. A complex one takes two fields."""

    def __init__(
        self, file: TextFile, first: int, fields: Fields, length: int, complex_: bool = False
    ) -> None:
        self._file, self._first, self._fields = file, first, fields
        self.dtype, self.length = np.dtype(complex if complex_ else float), length
        self._total = length * (1 + complex_)
        self.end = first - self._total // -fields.repeat
        """The number of the line after its last."""

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        each = self.dtype.itemsize // 8
        for part in recut(self._numbers(start * each, stop * each), step * each):
            yield part.view(self.dtype)

    def _numbers(self, start: int, stop: int) -> Iterator[Array]:
        lines, skip = divmod(start, self._fields.repeat)
        with contextlib.closing(self._file.blocks(_BLOCK_BYTES, self._first + lines)) as blocks:
            while start < stop:
                if (block := next(blocks, None)) is None:
                    raise InputError(
                        f"{self._file.label} is cut short: its header calls for {count(self.end - 1, 'line')}."
                        f"\n{_AGAIN}"
                    )
                numbers = self._parse(block)[skip : skip + stop - start]
                start, skip = start + len(numbers), 0
                yield numbers

    def _parse(self, block: Block) -> Array:
        lines = [(at, line, self._cells(at, line, block)) for at, line in block.lines() if at < self.end]
        cells = [cell for *_, row in lines for cell in row]
        if (numbers := self._plain(cells)) is not None:
            return numbers
        return np.array([self._value(at, line, cell) for at, line, row in lines for cell in row])

    def _cells(self, at: int, line: str, block: Block) -> list[str]:
        fields = min(self._fields.repeat, self._total - (at - self._first) * self._fields.repeat)
        if block.unfinished and len(line) < fields * self._fields.width:
            raise self._file.fault(
                at, "the file ends inside a value", f"{_AGAIN} If it is whole, end the line."
            )
        if not (cells := self._fields.cut(line, fields)) or "" in cells:
            problem = f"{quoted(line)} does not have the {count(fields, 'value')} that the header calls for"
            raise self._file.fault(at, problem, _AGAIN)
        return cells

    def _plain(self, cells: list[str]) -> Array | None:
        """The numbers, if none of them needs Fortran's rules."""
        text = ",".join(cells).translate(_D_AS_E).upper()
        if (self._fields.scale and text.count("E") != len(cells)) or "_" in text:
            return None
        if self._fields.decimals and text.count(".") != len(cells):
            return None
        try:
            numbers = np.array(list(map(float, text.split(","))))
        except ValueError:
            return None
        return numbers if len(numbers) == len(cells) and np.isfinite(numbers).all() else None

    def _value(self, at: int, line: str, cell: str) -> float:
        if (value := self._fields.value(cell)) is None or not math.isfinite(value):
            raise self._file.fault(
                at, f"{quoted(cell)} in {quoted(line)} is not a finite number", "Correct it."
            )
        if value and self._fields.decimals and "." not in cell:
            problem = f"{quoted(cell)} has no decimal point, so Fortran and C would read different numbers"
            raise self._file.fault(at, problem, "Write the point.")
        return value
