"""File formats: one module each to read and write, chosen by a file's content."""

from gerk_cli.formats.opening import (
    dataset_source,
    describe,
    open_companion,
    open_source,
    split_spec,
    understood,
)
from gerk_cli.formats.selection import require_apart
from gerk_cli.formats.writing import WRITABLE, write

__all__ = [
    "WRITABLE",
    "dataset_source",
    "describe",
    "open_companion",
    "open_source",
    "require_apart",
    "split_spec",
    "understood",
    "write",
]
