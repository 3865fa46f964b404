"""A Matrix Market file as a source: entries in the file's order, each followed by its mirror image if it has one."""

import contextlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import NoReturn

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats import compression
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.dense import rectangles
from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.lines.scanning import COMPILE_BYTES
from gerk_cli.formats.lines.stretches import can_cut, stretches
from gerk_cli.formats.matrix_market.entries import Entries
from gerk_cli.formats.matrix_market.header import LONGEST_LINE, Header, read_header
from gerk_cli.formats.sparse.mirrored import mirror_image
from gerk_cli.storage.source import Patch, Source, Triplets
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import TILE_BYTES, Workspace
from gerk_cli.wording import size_text

_USUAL_COMPRESSION = 100


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    file = TextFile(path, label, workspace, LONGEST_LINE)
    header = read_header(file)
    _check_room(file, header)
    source = _MatrixMarket(file, header)
    layout = f"{'sparse, coordinate' if header.sparse else 'dense, array'} {header.field} {header.symmetry}"
    shape = header.shape[: 1 if header.vector else 2]
    return [
        Candidate(
            None, shape, source.dtype, layout, lambda: source, header.entries if header.sparse else None
        )
    ]


def _check_room(file: TextFile, header: Header) -> None:
    """Refuses a count of entries that the file cannot hold, before memory or disk is set aside for them."""
    least = 2 * len(header.parts) * header.entries
    packed = compression.kind_of(file.path)
    if least <= file.size * (_USUAL_COMPRESSION if packed else 1):
        return
    if not packed and file.size >= COMPILE_BYTES:
        raise file.fault(
            header.line,
            f"{header.entries:,} entries take at least {size_text(least)}, but the file has {size_text(file.size)}",
            "It is cut short, or its size line is wrong. Copy or write it again.",
        )
    for _ in Entries(file, header).tables(TILE_BYTES):
        pass


class _MatrixMarket(Source):
    def __init__(self, file: TextFile, header: Header) -> None:
        self._file, self._header = file, header
        self._part: tuple[Entries, int] | None = None
        """In a division, this rank's entries and, if they are dense, how many come before them."""
        self.label, self.shape, self.flat = file.label, header.shape, header.vector
        self.dtype = np.dtype(complex if header.field == "complex" else float)
        if header.sparse:
            self.nonzeros = header.entries * (2 if header.mirrored else 1)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        entries, before = self._part or (Entries(self._file, self._header), 0)
        tables = self._tables(entries, max_bytes)
        if self._header.sparse:
            yield from self._triplets(tables)
        elif self._header.mirrored:
            yield from self._triangle(tables)
        else:
            yield from self._columns(tables, before)
        self.notes = tuple(entries.notes.values())

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        triangle = self._header.mirrored and not self._header.sparse
        return self._divided(comm) if can_cut(self._file) and not triangle else None

    @contextlib.contextmanager
    def _divided(self, comm: Communicator) -> Iterator[None]:
        header = self._header
        (stretch,) = stretches(self._file, header.line, range(comm.rank, comm.rank + 1), comm.size)
        entries = Entries(stretch, header)
        self._part = entries, 0
        try:
            if not header.sparse:
                counted = Entries(stretch, header)
                for _ in self._tables(counted, TILE_BYTES):
                    pass
                self._part = entries, sum(self._agreed(counted, comm)[: comm.rank])
            yield
            self._agreed(entries, comm)
        finally:
            self._part = None

    def _agreed(self, entries: Entries, comm: Communicator) -> tuple[int, ...]:
        """How many entries each rank has read, if together they are what the header calls for."""
        counts, sides = zip(*comm.gather(entries.tally), strict=True)
        with comm.together():
            if not comm.rank and (sum(counts) != self._header.entries or {-1, 1} <= set(sides)):
                self._name_the_fault()
        return counts

    def _tables(self, entries: Entries, max_bytes: int) -> Iterator[Array]:
        try:
            yield from entries.tables(max_bytes)
        except InputError:
            if self._part:
                self._name_the_fault()
            raise

    def _name_the_fault(self) -> NoReturn:
        """Only a reading from the start knows the numbers of the lines."""
        for _ in Entries(self._file, self._header).tables(TILE_BYTES):
            pass
        raise InputError(f"{self.label} changed while it was being read.\nRun again once it is written.")

    def _values(self, table: Array) -> Array:
        if self._header.field == "pattern":
            return np.ones(len(table))
        return np.ascontiguousarray(table[:, self._header.indices :]).view(self.dtype)[:, 0]

    def _triplets(self, tables: Iterator[Array]) -> Iterator[Triplets]:
        for table in tables:
            rows, values = table[:, 0].astype(np.int64) - 1, self._values(table)
            columns = np.zeros_like(rows) if self._header.vector else table[:, 1].astype(np.int64) - 1
            yield Triplets(rows, columns, values)
            if self._header.mirrored and (off := rows != columns).any():
                yield Triplets(columns[off], rows[off], mirror_image(values[off], self._header.symmetry))

    def _columns(self, tables: Iterator[Array], position: int) -> Iterator[Patch]:
        for table in tables:
            for patch in rectangles(self._values(table), position, self.shape[0]):
                yield Patch(patch.column, patch.row, patch.values.T)
            position += len(table)

    def _triangle(self, tables: Iterator[Array]) -> Iterator[Patch]:
        """The lower triangle comes by columns, without the diagonal if it is skew-symmetric."""
        size, gap = self.shape[0], int(self._header.symmetry == "skew-symmetric")
        row, column = gap, 0
        for table in tables:
            values = self._values(table)
            while len(values):
                part, values = values[: size - row], values[size - row :]
                yield Patch(row, column, part[:, None])
                diagonal = int(row == column)
                if len(part) > diagonal:
                    yield Patch(
                        column, row + diagonal, mirror_image(part[None, diagonal:], self._header.symmetry)
                    )
                row += len(part)
                if row == size:
                    row, column = column + 1 + gap, column + 1
        for index in range(size * gap):
            yield Patch(index, index, np.zeros((1, 1), self.dtype))
