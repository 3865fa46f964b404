"""The names of rows and columns on their way into a file."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from gerk_cli.wording import count, printable

ROWS_KEY, COLUMNS_KEY = "row_names", "column_names"
"""What they are called beside the array in an HDF5, npz or MAT-file."""

_UNENCODABLE = re.compile("[\0\ud800-\udfff]")


def only_counts(names: Iterable[str]) -> bool:
    """Whether they are 0, 1, 2 and so on, as pandas calls rows that have no names."""
    return all(name == str(at) for at, name in enumerate(names))


class Names:
    """Hands out the names as a format can hold them, and keeps count of those that this changes."""

    def __init__(self, rows: Sequence[str] | None = None, columns: Sequence[str] | None = None) -> None:
        self.rows, self.columns = (None if names is None else list(names) for names in (rows, columns))
        self._changes: dict[str, tuple[int, str, str]] = {}

    def __bool__(self) -> bool:
        return self.rows is not None or self.columns is not None

    def headings(self, name: str, width: int) -> Sequence[str]:
        """The names of the columns, or else `x` for one and `x1`, `x2` and so on for several."""
        if self.columns is not None:
            return self.columns
        return [name] if width == 1 else [f"{name}{column + 1}" for column in range(width)]

    def lists(self, name: str) -> Iterator[tuple[str, list[str]]]:
        """Each list that there is, with its key in a file whose array is called `name`."""
        for key, names in ((ROWS_KEY, self.rows), (COLUMNS_KEY, self.columns)):
            if names is not None:
                yield key + "_" * (key == name), [self.encodable(text) for text in names]

    def encodable(self, name: str) -> str:
        return self.changed(
            name, lambda text: _UNENCODABLE.sub("\ufffd", text), "the format lacks a character"
        )

    def changed(self, name: str, change: Callable[[str], str], reason: str) -> str:
        if (new := change(str(name))) != name:
            number, first, written = self._changes.get(reason, (0, name, new))
            self._changes[reason] = number + 1, first, written
        return new

    def notes(self) -> list[str]:
        return [
            f'Changed {count(number, "name")} because {reason}: "{printable(old)}" is "{printable(new)}".'
            for reason, (number, old, new) in self._changes.items()
        ]
