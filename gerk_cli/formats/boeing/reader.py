"""The matrix of a file, and the right-hand sides, guesses and solutions that follow it or have a file of their own."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats import compression
from gerk_cli.formats.boeing.fields import Fields, TextRun
from gerk_cli.formats.boeing.header import Header
from gerk_cli.formats.contract import Candidate, named, unusable
from gerk_cli.formats.dense import DenseSource
from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.runs import Run, cut_short
from gerk_cli.formats.segment import GREATEST_RATIO
from gerk_cli.formats.sparse.mirrored import Mirrored
from gerk_cli.formats.sparse.sources import CompressedSource
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace

_LONGEST_LINE = 1 << 16
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}
_SUPPLEMENTS = {"rhs": "b", "sln": "solution", "est": "guess"}


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    header = Header(TextFile(path, label, workspace, _LONGEST_LINE))
    if header.text(2)[:3].lower() in _SUPPLEMENTS:
        return [_supplement(header)]
    field, symmetry, assembly = tuple(header.text(3).lstrip()[:3].lower())
    if assembly == "e":
        return [unusable("A", "an unassembled list of finite elements", label, "Assemble the matrix first.")]
    if field == "q":
        return [unusable("A", "a pattern whose values are in another file", label, "Write both to one file.")]
    rows, columns, entries, *_ = header.sizes(3, header.text(3).lower().index(assembly) + 1, 3)
    with_sides = header.sizes(2, 0, 4)[4] > 0
    formats = header.formats(4, 4 if with_sides and field != "p" else 2 if field == "p" else 3)
    body = _Body(header.file, 5 + with_sides, field == "c")
    pattern = formats[:2] if field == "p" else formats[:3]
    matrix = body.sparse("A", (rows, columns), entries, pattern, _SYMMETRIES.get(symmetry))
    return [matrix, *(_sides(header, body, rows, columns, formats) if with_sides else [])]


def _sides(header: Header, body: "_Body", rows: int, columns: int, formats: list[Fields]) -> list[Candidate]:
    """Harwell-Boeing's fifth line: F for full or M for sparse, then G and X if guesses and solutions follow."""
    kind, (sides, entries, *_) = header.text(5)[:3].upper(), header.sizes(5, 3, 1)
    shape, values = (rows, sides), formats[-1]
    if kind.startswith("M"):
        found = [body.sparse("b", shape, entries, [*formats[:2], values])]
    else:
        found = [body.dense("b", shape, values)]
    extras = [name for letter, name in (("G", "guess"), ("X", "solution")) if letter in kind[1:]]
    return found + [body.dense(name, (columns, sides), values, part=True) for name in extras]


def _supplement(header: Header) -> Candidate:
    """Rutherford-Boeing's second line: the kind of data, s for sparse in column 5, and the field in column 16."""
    line, (rows, columns, entries, *_) = header.text(2).lower(), header.sizes(2, 16, 2)
    name, body = _SUPPLEMENTS[line[:3]], _Body(header.file, 4, line[15] == "c")
    if line[4] == "e":
        return unusable(
            name, "an unassembled list of finite elements", header.file.label, "Assemble it first."
        )
    if line[4] == "s":
        return body.sparse(name, (rows, columns), entries, header.formats(3, 3)[:3])
    return body.dense(name, (rows, columns), header.formats(3, 1)[0])


class _Body:
    """Hands out the arrays in the order of the file. Each starts on a new line."""

    def __init__(self, file: TextFile, first_line: int, complex_: bool) -> None:
        self._file, self._line, self._complex = file, first_line, complex_

    def dense(self, name: str, shape: tuple[int, int], fields: Fields, part: bool = False) -> Candidate:
        values = self._next(fields, shape[0] * shape[1], self._complex)
        stated = shape[:1] if shape[1] == 1 else shape
        opener = partial(DenseSource, values, stated, False, named(self._file.label, name))
        return Candidate(name, stated, values.dtype, "dense, by columns", opener, part=part)

    def sparse(
        self,
        name: str,
        shape: tuple[int, int],
        entries: int,
        formats: Sequence[Fields],
        symmetry: str | None = None,
    ) -> Candidate:
        """A pattern has no third format, and its entries are 1."""
        pointers, indices = self._next(formats[0], shape[1] + 1), self._next(formats[1], entries)
        values = self._next(formats[2], entries, self._complex) if formats[2:] else _Ones(entries)

        def open_columns() -> Source:
            label, workspace = named(self._file.label, name), self._file.workspace
            source = CompressedSource((pointers, indices, values), shape, False, label, workspace, base=1)
            return Mirrored(source, symmetry) if symmetry else source

        layout = "sparse CSC" + f", {symmetry}" * bool(symmetry) + ", pattern" * (len(formats) == 2)
        return Candidate(name, shape, values.dtype, layout, open_columns, entries)

    def _next(self, fields: Fields, length: int, complex_: bool = False) -> Run:
        file = self._file
        # Refused before memory or disk is set aside for them.
        if length > file.size and (length > file.size * GREATEST_RATIO or not compression.kind_of(file.path)):
            raise cut_short(
                file.label, f"its {file.size:,} bytes cannot hold the {length:,} numbers it states"
            )
        run = TextRun(file, self._line, fields, length, complex_)
        self._line = run.end
        return run


class _Ones(Run):
    def __init__(self, length: int) -> None:
        self.dtype, self.length = np.dtype(float), length

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        return (np.ones(min(step, stop - first)) for first in range(start, stop, step))
