"""A and b of a LIBSVM file. Under MPI each rank parses a stretch of it, if it can be cut."""

import contextlib
import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cached_property, partial

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.formats import spool
from gerk_cli.formats.contract import Candidate, named
from gerk_cli.formats.dense import DenseSource
from gerk_cli.formats.libsvm.parsed import Parsed
from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.lines.stretches import can_cut
from gerk_cli.formats.runs import ArrayRun
from gerk_cli.storage.division import Divisible
from gerk_cli.storage.source import Patch, Source, Triplets
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import Workspace

_LONGEST_LINE = 32 << 20


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    file = TextFile(path, label, workspace, _LONGEST_LINE)
    data = spool.remembered(path, workspace, partial(_parse, file))
    real = np.dtype(float)
    return [
        Candidate("A", data.shape, real, "sparse, by rows", data.matrix, data.nonzeros),
        Candidate("b", data.shape[:1], real, "the labels", data.vector),
    ]


def _parse(file: TextFile) -> "Parsed | _Parts":
    comm, part = file.workspace.comm, None
    if comm.size > 1 and can_cut(file):
        # A fault is found again by a reading that knows the numbers of the lines.
        with contextlib.suppress(InputError):
            part = Parsed(file, comm, own_part=True)
    return _Parts(file, part) if all(comm.gather(part is not None)) and part else Parsed(file, comm)


class _Parts:
    """The rows that each rank has parsed, and the labels of all."""

    def __init__(self, file: TextFile, part: Parsed) -> None:
        self.file, self.part, comm = file, part, file.workspace.comm
        part.from_zero = any(comm.gather(part.from_zero))
        part.largest = max(comm.gather(part.largest))
        heights = comm.gather(part.shape[0])
        self.shape, self.top = (sum(heights), part.shape[1]), sum(heights[: comm.rank])
        self.nonzeros = sum(comm.gather(part.nonzeros))
        self.notes = tuple(dict.fromkeys(itertools.chain(*comm.gather(part.notes))))
        file.workspace.claim(f"the labels of {file.label}", 8 * self.shape[0])
        self._labels = np.concatenate(comm.gather(part.labels.run().whole()))

    def matrix(self) -> Source:
        return _Matrix(self)

    def vector(self) -> Source:
        source = DenseSource(ArrayRun(self._labels), self.shape[:1], True, named(self.file.label, "b"))
        source.notes = self.notes
        return source

    @cached_property
    def whole(self) -> Parsed:
        """For a rank that needs the matrix by itself."""
        return Parsed(self.file, Communicator())


class _Matrix(Source, Divisible):
    def __init__(self, parts: _Parts) -> None:
        self._parts, self.label, self.dtype = parts, named(parts.file.label, "A"), np.dtype(float)
        self.shape, self.nonzeros, self.notes = parts.shape, parts.nonzeros, parts.notes

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        return self.divided(comm)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        parsed, top = (self._parts.part, self._parts.top) if self._dividers else (self._parts.whole, 0)
        if parsed.nonzeros:
            with contextlib.closing(parsed.matrix()) as source:
                for piece in source.pieces(max_bytes):
                    assert isinstance(piece, Triplets)
                    yield piece._replace(rows=piece.rows + top)
