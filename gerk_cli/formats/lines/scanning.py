"""Runs the compiled parser over the blocks of a large file, on the run's threads."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.lines.blocks import Block, TextFile
from gerk_cli.system.threads import in_order

COMPILE_BYTES = 1 << 20
"""Python parses less text than this in the time that it takes to load the kernel."""

_LEAST_BLOCK, _LARGEST_BLOCK = 1 << 14, 1 << 20
_MOST_THREADS = 8

# A block's text and its copies, with 8 bytes for each number, which may take only 2 in the text.
_BYTES_A_CHARACTER = 12


@dataclass(frozen=True)
class RowShape:
    """The lines that the kernel is to expect."""

    kinds: Array
    delimiter: str = " "
    point: str = "."
    table: bool = False

    def parse(self, block: Block) -> Array | None:
        """The block's numbers by rows; None if it holds a line that Python must look at."""
        from gerk_cli.formats.lines.decimal_kernel import tables
        from gerk_cli.formats.lines.row_kernel import parse_rows

        text, width = np.frombuffer(block.data, np.uint8), len(self.kinds)
        out = np.empty((min(block.height, len(text) // width), width))
        marks = ord(self.delimiter), ord(self.point), self.table
        rows = parse_rows(text, len(text), self.kinds, width, *marks, *tables(), out, len(out))
        return None if rows < 0 else out[:rows]


def scan(
    file: TextFile, shape: RowShape, first_line: int, max_bytes: int, task: str | None = None
) -> Iterator[tuple[Block, Array | None]]:
    """Each block in order, with its numbers if the kernel has parsed it."""
    threads = min(file.workspace.threads, _MOST_THREADS)
    step = max_bytes // (_BYTES_A_CHARACTER * (threads + 1))
    blocks = file.blocks(min(max(step, _LEAST_BLOCK), _LARGEST_BLOCK), first_line, task)
    start, seen = [], 0
    for block in blocks:
        start.append(block)
        seen += len(block.data)
        if max(seen, file.size) >= COMPILE_BYTES:
            break
    else:
        yield from ((block, None) for block in start)
        return
    yield from in_order(lambda block: (block, shape.parse(block)), itertools.chain(start, blocks), threads)
