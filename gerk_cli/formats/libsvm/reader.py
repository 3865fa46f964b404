"""Parses a file once, into the arrays of a CSR matrix and its labels: only its end tells the shape."""

import contextlib
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats import compression, spool
from gerk_cli.formats.contract import Candidate, named
from gerk_cli.formats.dense import DenseSource
from gerk_cli.formats.detection import HEAD_BYTES
from gerk_cli.formats.libsvm.dialect import Dialect, find_dialect, sample_lines
from gerk_cli.formats.libsvm.parsing import Rows, compiled_rows, python_rows
from gerk_cli.formats.lines.blocks import Block, TextFile, quoted
from gerk_cli.formats.lines.scanning import COMPILE_BYTES
from gerk_cli.formats.runs import Run
from gerk_cli.formats.sparse.sources import CompressedSource
from gerk_cli.formats.spill import Spill
from gerk_cli.storage.exchange import relayed
from gerk_cli.storage.source import Source
from gerk_cli.system.threads import in_order
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count

_LONGEST_LINE = 32 << 20
_BLOCK_BYTES = 1 << 19
_BYTES_A_CHARACTER = 12
"""A block's text and its copies, with 16 bytes for a row that may take 2."""
_MOST_THREADS = 8


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    file = TextFile(path, label, workspace, _LONGEST_LINE)
    data = spool.remembered(path, workspace, partial(_Parsed, file))
    real, rows = np.dtype(float), data.labels.length
    return [
        Candidate("A", (rows, data.columns), real, "sparse, by rows", data.matrix, data.values.length),
        Candidate("b", (rows,), real, "the labels", data.vector),
    ]


class _PlusOne(Run):
    """Indices that were taken to count from 1, until a later block had a 0."""

    def __init__(self, indices: Run) -> None:
        self._indices, self.dtype, self.length = indices, indices.dtype, indices.length

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        return (part + 1 for part in self._indices.parts(step, start, stop))


class _Parsed:
    def __init__(self, file: TextFile) -> None:
        self._file, self.notes = file, list[str]()
        self.labels, self.pointers, self.indices, self.values = (
            Spill(np.dtype(kind), file.label, file.workspace) for kind in ("f8", "i8", "i4", "f8")
        )
        self.pointers.append(np.zeros(1, np.int64))
        self._from_zero, self._largest, self._base = False, 0, 1
        for rows in relayed(self._rows(*self._start()), file.workspace.comm):
            self._from_zero |= bool(rows.indices.min(initial=1) == 0)
            if not self.values.length:
                self._base = int(not self._from_zero)
            self.pointers.append(rows.ends + self.values.length)
            self.labels.append(rows.labels)
            self.indices.append(rows.indices - self._base)
            self.values.append(rows.values)
            self._largest = int(rows.indices.max(initial=self._largest))
        self.columns = self._largest + self._from_zero
        if self._from_zero:
            self.notes.append(f"{file.label} counts its columns from 0.")

    def matrix(self) -> Source:
        indices = _PlusOne(self.indices.run()) if self._from_zero and self._base else self.indices.run()
        runs = self.pointers.run(), indices, self.values.run()
        shape, label = (self.labels.length, self.columns), named(self._file.label, "A")
        source = CompressedSource(runs, shape, True, label, self._file.workspace)
        source.notes = tuple(self.notes)
        return source

    def vector(self) -> Source:
        source = DenseSource(self.labels.run(), (self.labels.length,), True, named(self._file.label, "b"))
        source.notes = tuple(self.notes)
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
        self._from_zero = any("indices are zero-based" in line for line in lines[:first])
        if titles := [line for line in lines[:first] if dialect.cells(line)]:
            self.notes.append(
                f"Skipped {count(len(titles), 'line')} at the top of {file.label}: {quoted(titles[0])}."
            )
        if dialect.words:
            self.notes.append(f"Left out {count(dialect.words, 'cell')} of text in each row of {file.label}.")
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
                    self.notes.append(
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
