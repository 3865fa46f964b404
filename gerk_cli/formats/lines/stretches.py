"""Cuts a text file at line ends, so that each rank can read a part of it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from gerk_cli.formats import compression
from gerk_cli.formats.lines import encoding
from gerk_cli.formats.lines.blocks import TextFile

_HEAD_BYTES = 4096


@dataclass(frozen=True)
class Stretch(TextFile):
    """The lines from byte `start` to byte `stop` of a plain file. They are numbered from 1."""

    start: int
    stop: int

    def _chunks(self, stream: BinaryIO, nbytes: int, task: str | None) -> Iterator[bytes]:
        observer = self.workspace.observer
        position = stream.seek(self.start or encoding.detect(stream.read(_HEAD_BYTES))[1])
        while chunk := stream.read(max(0, min(nbytes, self.stop - position))):
            observer.check()
            yield chunk
            position += len(chunk)
            observer.advance(len(chunk) if task else 0)


def can_cut(file: TextFile) -> bool:
    """Not if it is compressed, is in UTF-16 or UTF-32, or ends its lines as old Macs did."""
    with open(file.path, "rb") as stream:
        head = stream.read(_HEAD_BYTES)
    return not (
        compression.detect(head) or encoding.detect(head)[0] or (b"\r" in head[:-1] and b"\n" not in head)
    )


def stretches(file: TextFile, first_line: int, numbers: range, count: int) -> list[Stretch]:
    """Those with these `numbers`, of `count` about equal ones. Only stretch 0 has lines before `first_line`."""
    with open(file.path, "rb") as stream:
        top, size = 0, file.size
        for _ in range(first_line):
            top = _line_end(stream, top, file.longest_line)

        def edge(number: int) -> int:
            near = top - 1 + (size - top + 1) * number // count
            return size if number == count else number and _line_end(stream, near, file.longest_line)

        edges = [edge(number) for number in (*numbers, numbers.stop)]
    fields = file.path, file.label, file.workspace, file.longest_line
    return [Stretch(*fields, start, stop) for start, stop in itertools.pairwise(edges)]


def _line_end(stream: BinaryIO, position: int, step: int) -> int:
    """The byte after the first line feed from `position` on, or the end of the file."""
    stream.seek(position)
    while (text := stream.readline(step)) and not text.endswith(b"\n"):
        pass
    return stream.tell()
