"""Names of rows or columns that are read only when something needs them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any


class LazyNames(Sequence[str]):
    def __init__(self, length: int, load: Callable[[], list[str]]) -> None:
        self._length, self._load = length, load

    @cached_property
    def _names(self) -> list[str]:
        return self._load()

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        return self._names[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)
