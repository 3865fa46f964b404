"""What a run has finished, by name. A checkpoint is the journal, saved.

A resumed run starts again from the top. Each step that it finds in the journal returns at once, and the one that was
under way goes on from its last iterate. So all costly work must be inside a step, and the code between steps
must be repeatable.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from gerk_cli.solvers.contract import State
from gerk_cli.solvers.iterate import Iterate, Record

FIXED = "fixed/"
"""Starts the name of a record that is large, changes rarely, and holds whatever the tolerance or b."""


class Journal:
    def __init__(self, state: State | None = None) -> None:
        self._records: dict[str, Record] = {}
        self._path = self._root = ""
        for key, value in (state or {}).items():
            name, _, entry = key.partition(":")
            self._records.setdefault(name, {})[entry] = value

    def state(self) -> State:
        return {
            f"{name}:{entry}": value
            for name, record in self._records.items()
            for entry, value in record.items()
        }

    def get(self, name: str) -> Any:
        """A record or an iterate; None if there is none."""
        record = self._records.get(self._full(name))
        return Iterate.of(record) if record and record.get("is_iterate") else record

    def set(self, name: str, value: Record | Iterate) -> None:
        """Replaces the record, and drops those of the steps within it."""
        full = self._full(name)
        for inner in [other for other in self._records if other.startswith(f"{full}/")]:
            del self._records[inner]
        self._records[full] = value.record() | {"is_iterate": True} if isinstance(value, Iterate) else value

    @contextlib.contextmanager
    def within(self, name: str) -> Iterator[None]:
        outer, self._path = self._path, f"{self._full(name)}/"
        try:
            yield
        finally:
            self._path = outer

    @contextlib.contextmanager
    def apart(self) -> Iterator[None]:
        """For a run within the run, on another A: what is fixed for it ends with the present step."""
        outer, self._root = self._root, self._path
        try:
            yield
        finally:
            self._root = outer

    def absolute(self, name: str) -> str:
        """A name for the same record from within any later step."""
        return f"/{self._full(name)}"

    def _full(self, name: str) -> str:
        """A name that starts with a slash or with `FIXED` does not depend on the steps around it."""
        if name.startswith("/"):
            return name[1:]
        return (self._root if name.startswith(FIXED) else self._path) + name
