"""Reads a text file as blocks of whole lines, whatever its compression, encoding and line ends."""

import codecs
import os
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.formats import compression
from gerk_cli.formats.lines import encoding
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable, size_text

FILLER_BYTES = 4 << 20
FILLER_BYTES_A_NUMBER = 1024
"""A file may have FILLER_BYTES of text, and this much more for each number so far."""

_LONGEST_QUOTE = 60


class Block(NamedTuple):
    """`height` lines, each ending in a line feed, of which the first has the number `first`."""

    data: bytes
    first: int
    height: int
    unfinished: bool = False
    """Whether the file ends here without a line end."""

    def lines(self) -> Iterator[tuple[int, str]]:
        return enumerate(encoding.decode(self.data).split("\n")[:-1], self.first)

    def since(self, line: int) -> "Block":
        """Without the lines before `line`."""
        dropped = min(line - self.first, self.height)
        if dropped <= 0:
            return self
        data = self.data.split(b"\n", dropped)[-1]
        return Block(data, self.first + dropped, self.height - dropped, self.unfinished)


@dataclass(frozen=True)
class TextFile:
    path: str
    label: str
    workspace: Workspace
    longest_line: int

    @property
    def size(self) -> int:
        return os.path.getsize(self.path)

    def blocks(self, nbytes: int, first_line: int = 1, task: str | None = None) -> Generator[Block]:
        """Blocks of about `nbytes`, or of one longer line. With a `task`, the progress is shown."""
        number = 1
        with compression.open_bytes(self.path, self.label) as stream:
            pending: list[bytes] = []
            waiting = 0
            for chunk in _with_line_feeds(self._chunks(stream, min(nbytes, self.longest_line), task)):
                end = chunk.rfind(b"\n") + 1
                if waiting + (chunk.find(b"\n") if end else len(chunk)) > self.longest_line:
                    raise self.fault(
                        number,
                        f"the line is longer than the limit of {size_text(self.longest_line)}",
                        "Check that the file is text, or save the data in a binary format such as .npy.",
                    )
                if end:
                    data = b"".join([*pending, memoryview(chunk)[:end]])
                    pending, waiting = [], 0
                    block = Block(data, number, int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10)))
                    number += block.height
                    if number > first_line:
                        yield block.since(first_line)
                pending.append(chunk[end:])
                waiting += len(chunk) - end
            # Ctrl-Z is the end-of-file mark of DOS.
            if (last := b"".join(pending).removesuffix(b"\x1a")) and number >= first_line:
                yield Block(last + b"\n", number, 1, unfinished=True)

    def fault(self, line: int, problem: str, remedy: str, column: str | None = None) -> InputError:
        place = f"line {line:,}" + (f", column {column}" if column else "")
        return InputError(f"{self.label}, {place}: {problem}.\n{remedy}")

    def check_filler(self, nbytes: int, numbers: int, line: int) -> None:
        """Stops at a file that is nearly all comments or blanks, as a few compressed bytes can be without end."""
        if nbytes > FILLER_BYTES + FILLER_BYTES_A_NUMBER * numbers:
            raise self.fault(
                line,
                f"the text so far holds only {numbers:,} numbers in {size_text(nbytes)}, which is over the limit",
                "Check that it is the file you mean, and remove its comments and blank space.",
            )

    def _chunks(self, stream: BinaryIO, nbytes: int, task: str | None) -> Iterator[bytes]:
        observer, position = self.workspace.observer, 0
        if task:
            observer.begin(f"{task} {self.label}", self.size)
        chunk = stream.read(max(nbytes, 4096))
        codec, mark = encoding.detect(chunk)
        decoder = codecs.getincrementaldecoder(codec)("replace") if codec else None
        chunk = chunk[mark:]
        while chunk:
            observer.check()
            yield decoder.decode(chunk).encode() if decoder else chunk
            if task:
                before, position = position, os.lseek(stream.fileno(), 0, os.SEEK_CUR)
                observer.advance(position - before)
            chunk = stream.read(nbytes)
        if decoder:
            yield decoder.decode(b"", final=True).encode()


def _with_line_feeds(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Turns CR LF and CR into LF."""
    after_return = False
    for chunk in filter(None, chunks):
        text = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def quoted(text: str) -> str:
    """A piece of a file, as messages show it."""
    text = text.strip().replace("\t", " ")
    return f'"{printable(text[:_LONGEST_QUOTE])}{"…" * (len(text) > _LONGEST_QUOTE)}"'
