"""What every format module offers.

A module has `candidates(path, label, workspace) -> list[Candidate]`, where `label` is what messages call the
file. If it can write, it also has `write(path, values: Array | Store, name, workspace)`. A text format has
`matches(head: bytes) -> bool`, which judges the start of a file; the signatures of binary formats are in
`detection`, so that a format's libraries are imported only for its own files.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gerk_cli.errors import InputError
from gerk_cli.storage.source import Source
from gerk_cli.wording import printable

MOST_NAMES = 20_000
DEEPEST_NAME = 32


@dataclass(frozen=True)
class Candidate:
    """A matrix or vector that a file holds."""

    name: str | None
    """What follows the colon in `PATH:NAME`; None for the one nameless array of a file."""
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    layout: str
    """How it is stored, in words, such as "dense, by rows" or "sparse CSC, compressed"."""
    open: Callable[[], Source]
    nonzeros: int | None = None
    part: bool = False
    """Whether it is a column or an axis of another candidate, and so is chosen only by name."""
    open_as: Callable[[str, int | None], Source] | None = None
    """Opens it knowing its role and the rows that are needed, where these settle an ambiguity."""
    join: Callable[[str, list[str]], "Candidate"] | None = None
    """For a table: given a name for the result and the names of columns, those columns as one matrix."""
    broken: bool = False
    """Whether it could not be read, so that nothing says it is not the matrix that is wanted."""

    @property
    def usable(self) -> bool:
        """False for what a file holds besides numbers; opening it says what it is."""
        return self.dtype.kind != "O"


def unusable(name: str | None, kind: str, label: str, remedy: str = "") -> Candidate:
    """Stands for a thing such as "text" or "a cell array", so that asking for it gets a cause."""

    def refuse() -> Source:
        advice = remedy or "Save the numbers as a plain dense or sparse array."
        raise InputError(f"{named(label, name)} is {kind}, which gerk does not read as a matrix.\n{advice}")

    return Candidate(name, (), np.dtype(object), kind, refuse)


def broken(name: str | None, kind: str, error: InputError) -> Candidate:
    message = str(error)

    def refuse() -> Source:
        raise InputError(message)

    return Candidate(name, (), np.dtype(object), kind, refuse, broken=True)


class TooMany(InputError):
    def __init__(self, label: str) -> None:
        super().__init__(
            f"{label} holds more than {MOST_NAMES:,} names, or nests them more than {DEEPEST_NAME} deep.\n"
            "Save the matrix in a file of its own."
        )


def named(label: str, name: str | None) -> str:
    """What messages call the array `name` in the file `label`."""
    return label if name is None else f"{label}:{printable(name)}"
