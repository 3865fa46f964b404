"""Parses a file once, into the arrays of a CSR matrix and its labels: only its end tells the shape."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats import compression
from gerk_cli.formats.contract import named
from gerk_cli.formats.dense import DenseSource
from gerk_cli.formats.detection import HEAD_BYTES
from gerk_cli.formats.libsvm.dialect import Dialect, find_dialect, sample_lines
from gerk_cli.formats.libsvm.parsing import Rows, compiled_rows, python_rows
from gerk_cli.formats.lines.blocks import Block, TextFile, quoted
from gerk_cli.formats.lines.scanning import COMPILE_BYTES
from gerk_cli.formats.lines.stretches import stretches
from gerk_cli.formats.runs import Run
from gerk_cli.formats.sparse.sources import CompressedSource
from gerk_cli.formats.spill import Spill
from gerk_cli.storage.exchange import relayed
from gerk_cli.storage.source import Source
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.threads import in_order
from gerk_cli.wording import count

_BLOCK_BYTES = 1 << 19
_BYTES_A_CHARACTER = 12
"""A block's text and its copies, with 16 bytes for a row that may take 2."""
_MOST_THREADS = 8


class _PlusOne(Run):
    """Indices that were taken to count from 1, until a later block had a 0."""

    def __init__(self, indices: Run) -> None:
        self._indices, self.dtype, self.length = indices, indices.dtype, indices.length

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        return (part + 1 for part in self._indices.parts(step, start, stop))


class Parsed:
    """The whole file, which the first rank of `comm` parses for all; or, with `own_part`, this rank's stretch."""

    def __init__(self, file: TextFile, comm: Communicator, own_part: bool = False) -> None:
        self._file, self._notes = file, list[str]()
        self.labels, self.pointers, self.indices, self.values = (
            Spill(np.dtype(kind), file.label, file.workspace) for kind in ("f8", "i8", "i4", "f8")
        )
        self.pointers.append(np.zeros(1, np.int64))
        self.from_zero, self.largest, self._base = False, 0, 1
        dialect, first_line = self._start()
        if own_part:
            (self._file,) = stretches(file, first_line, range(comm.rank, comm.rank + 1), comm.size)
            first_line = 1 if comm.rank else first_line
        for rows in relayed(self._rows(dialect, first_line), Communicator() if own_part else comm):
            self.from_zero |= bool(rows.indices.min(initial=1) == 0)
            if not self.values.length:
                self._base = int(not self.from_zero)
            self.pointers.append(rows.ends + self.values.length)
            self.labels.append(rows.labels)
            self.indices.append(rows.indices - self._base)
            self.values.append(rows.values)
            self.largest = int(rows.indices.max(initial=self.largest))
        self.nonzeros = self.values.length

    @property
    def shape(self) -> tuple[int, int]:
        return self.labels.length, self.largest + self.from_zero

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._notes, *[f"{self._file.label} counts its columns from 0."] * self.from_zero)

    def matrix(self) -> Source:
        indices = _PlusOne(self.indices.run()) if self.from_zero and self._base else self.indices.run()
        runs = self.pointers.run(), indices, self.values.run()
        source = CompressedSource(runs, self.shape, True, named(self._file.label, "A"), self._file.workspace)
        source.notes = self.notes
        return source

    def vector(self) -> Source:
        source = DenseSource(self.labels.run(), (self.labels.length,), True, named(self._file.label, "b"))
        source.notes = self.notes
        return source

    def _start(self) -> tuple[Dialect, int]:
        """The dialect, and the line of the first row."""
        file = self._file
        with compression.open_bytes(file.path, file.label) as stream:
            head = stream.read(HEAD_BYTES)
        lines = sample_lines(head, len(head) < HEAD_BYTES)
        dialect = find_dialect(lines)
        assert dialect, "the same lines told the format"
        first = next(at for at, line in enumerate(lines) if dialect.pairs(line) or not dialect.is_title(line))
        # scikit-learn says so in a comment, which settles it where the first column is empty.
        self.from_zero = any("indices are zero-based" in line for line in lines[:first])
        if titles := [line for line in lines[:first] if dialect.cells(line)]:
            self._notes.append(
                f"Skipped {count(len(titles), 'line')} at the top of {file.label}: {quoted(titles[0])}."
            )
        if dialect.words:
            self._notes.append(
                f"Left out {count(dialect.words, 'cell')} of text in each row of {file.label}."
            )
        if dialect.point == ",":
            _require_decimal_commas(lines, first, dialect, file)
        return dialect, first + 1

    def _rows(self, dialect: Dialect, first_line: int) -> Iterator[Rows]:
        file, seen, longest, purpose = self._file, 0, 0, f"reading {self._file.label}"
        threads = min(file.workspace.threads, _MOST_THREADS)

        def claimed(block: Block) -> Block:
            nonlocal longest
            if len(block.data) > longest:
                longest = len(block.data)
                file.workspace.claim(purpose, _BYTES_A_CHARACTER * longest * (threads + 1))
            return block

        def parse(block: Block) -> tuple[Block, Rows | None]:
            large = max(file.size, seen) >= COMPILE_BYTES
            return block, compiled_rows(block, dialect) if large else None

        with contextlib.closing(file.blocks(_BLOCK_BYTES, first_line, "reading")) as blocks:
            for block, rows in in_order(parse, map(claimed, blocks), threads):
                yield python_rows(block, dialect, file) if rows is None else rows
                seen += len(block.data)
                file.check_filler(seen, self.labels.length + self.values.length, block.first)
                if block.unfinished:
                    self._notes.append(
                        f"{file.label} has no final line end: check that its last value is whole."
                    )
        file.workspace.claim(purpose, 0)


def _require_decimal_commas(lines: list[str], first: int, dialect: Dialect, file: TextFile) -> None:
    """Where only labels have a comma, it may as well part several labels, or group thousands."""
    rows = {at: cells for at, line in enumerate(lines) if at >= first and (cells := dialect.cells(line))}
    marked = {at: cell for at, cells in rows.items() for cell in cells if re.search(r"\d,\d", cell)}
    if not marked or any(":" in cell for cell in marked.values()):
        return
    at, spaces = min(marked), dialect.delimiter == " " and not any("\t" in line for line in lines)
    if spaces or all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in marked.values()):
        problem = (
            f"{quoted(marked[at])} could be {'several labels' if spaces else 'thousands'}, or a fraction"
        )
        raise file.fault(at + 1, problem, "Give each row one label, with a decimal point and no commas.")
