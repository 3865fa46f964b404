"""Finds the integers that a double cannot hold. Every value is read as one."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats import detection
from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.recognition import recognise
from gerk_cli.storage.reading import FREE_BYTES
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count, file_label

EXACT_UP_TO = 1 << 53

_LONG_INTEGER = re.compile(rb"(?<![\w.])\d{16,300}(?![\w.])")
_LONGEST_LINE = 32 << 20


def rounding_notes(source: Source, path: str, workspace: Workspace) -> list[str]:
    """Reads the source again, so it is for one that is known to reach `EXACT_UP_TO`."""
    if source.dtype.kind in "iu":
        integers = (n for piece in source.pieces(FREE_BYTES // 8) for n in large_integers(piece.values))
        return _described(integers, source.label)
    kind, _, readable = recognise(path, file_label(path), workspace)
    if kind not in (detection.TEXT, detection.MATRIX_MARKET, detection.LIBSVM):
        return []
    return _described(_spelt(TextFile(readable, source.label, workspace, _LONGEST_LINE)), source.label)


def large_integers(values: Array) -> list[int]:
    return list(values[np.abs(values.astype(float)) >= EXACT_UP_TO].tolist())


def _described(integers: Iterable[int], label: str) -> list[str]:
    rounded = (n for n in integers if float(n) != n)
    if (first := next(rounded, None)) is None:
        return []
    total = count(1 + sum(1 for _ in rounded), "integer")
    return [f"Rounded {total} of {label} to float64, which has 53 bits: {first} became {float(first):.0f}."]


def _spelt(file: TextFile) -> Iterator[int]:
    for block in file.blocks(1 << 20):
        yield from map(int, _LONG_INTEGER.findall(block.data))
