"""Names that stay in their file until they are needed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any


class LazyNames(Sequence[str]):
    """Each iteration reads them anew, and so does each look-up: make a list to look up many."""

    def __init__(self, length: int, read: Callable[[], Iterable[str]]) -> None:
        self._length, self._read = length, read

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return iter(self._read())

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]
