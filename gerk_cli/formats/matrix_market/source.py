"""A Matrix Market file as a source: entries in the file's order, each followed by its mirror image if it has one."""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats import compression
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.dense import rectangles
from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.lines.scanning import COMPILE_BYTES
from gerk_cli.formats.matrix_market.entries import Entries
from gerk_cli.formats.matrix_market.header import LONGEST_LINE, Header, read_header
from gerk_cli.formats.sparse.mirrored import mirror_image
from gerk_cli.storage.source import Patch, Source, Triplets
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
        self.label, self.shape, self.flat = file.label, header.shape, header.vector
        self.dtype = np.dtype(complex if header.field == "complex" else float)
        if header.sparse:
            self.nonzeros = header.entries * (2 if header.mirrored else 1)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        entries = Entries(self._file, self._header)
        tables = entries.tables(max_bytes)
        if self._header.sparse:
            yield from self._triplets(tables)
        elif self._header.mirrored:
            yield from self._triangle(tables)
        else:
            yield from self._columns(tables)
        self.notes = tuple(entries.notes.values())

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

    def _columns(self, tables: Iterator[Array]) -> Iterator[Patch]:
        position = 0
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
