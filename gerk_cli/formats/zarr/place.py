"""An array or a group, by where it lies in its store."""

import os
import posixpath
from typing import Any, NamedTuple

import zarr

from gerk_cli.formats.contract import named
from gerk_cli.formats.detection import is_zarr
from gerk_cli.formats.foreign import library_errors
from gerk_cli.formats.zarr.chunks import KIND, Chunks
from gerk_cli.system.workspace import Workspace


class Place(NamedTuple):
    store: str
    key: str
    """Its path inside the store; empty at the top."""
    store_label: str
    workspace: Workspace

    @property
    def name(self) -> str | None:
        return self.key or None

    @property
    def label(self) -> str:
        return named(self.store_label, self.name)

    @property
    def folder(self) -> str:
        return os.path.join(self.store, self.key)

    @property
    def parent(self) -> "Place":
        return self._replace(key=posixpath.dirname(self.key))

    def child(self, name: str) -> "Place":
        return self._replace(key=posixpath.join(self.key, name))

    def members(self) -> list[str]:
        with library_errors(self.label, KIND):
            return sorted(
                name for name in os.listdir(self.folder) if is_zarr(os.path.join(self.folder, name))
            )

    def node(self) -> Any:
        """A local store is given, since the library would take some paths for addresses on a network."""
        with library_errors(self.label, KIND):
            return zarr.open(zarr.storage.LocalStore(self.folder, read_only=True), mode="r")

    def chunks(self, array: Any) -> Chunks:
        return Chunks(array, self.folder, self.label, self.workspace)
