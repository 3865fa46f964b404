"""A data set or group that is being listed or opened, and what opening it brings along."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import h5py

from gerk_cli.formats.closing import ClosingSource
from gerk_cli.formats.contract import Candidate, named, unusable
from gerk_cli.formats.hdf5 import links
from gerk_cli.formats.hdf5.library import path_on_disk, translated
from gerk_cli.formats.runs import damaged
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable


@dataclass
class Item:
    node: Any
    name: str | None
    file_label: str
    workspace: Workspace
    path: str | None = None
    """The path of the file, where the library reads it through Python and does not know it."""
    resources: ExitStack = field(default_factory=ExitStack)
    visits: Iterator[int] = field(default_factory=itertools.count)
    """Counts the objects met in the whole file."""
    dimensions: dict[Any, int] = field(default_factory=dict)
    """The lengths found so far of the file's unlimited dimensions."""
    notes: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return named(self.file_label, self.name)

    def at(self, node: Any, name: str | None) -> "Item":
        return dataclasses.replace(self, node=node, name=name, notes=[], files=[])

    def path_of(self, node: Any) -> str | None:
        return self.path or path_on_disk(node.file)

    def child(self, group: Any, key: str) -> Any:
        """The member of a group, wherever its link leads; None if there is no such link."""
        return links.follow(group, key, self.label, self.resources)

    def dataset(self, group: Any, key: str) -> h5py.Dataset:
        node = self.child(group, key) if isinstance(group, h5py.Group) else None
        if not isinstance(node, h5py.Dataset):
            raise damaged(self.label, f"its array {printable(key)} is missing")
        return node

    def unusable(self, kind: str, remedy: str = "") -> Candidate:
        return unusable(self.name, kind, self.file_label, remedy)

    def opened(self, opener: Callable[[], Source]) -> Source:
        """The source, which from now on holds what this item has opened."""
        with translated(self.label):
            source = opener()
        assert isinstance(source, ClosingSource)
        source.resources.push(self.resources.pop_all())
        source.notes, source.files = tuple(self.notes), tuple(dict.fromkeys(self.files))
        return source
