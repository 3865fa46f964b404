"""Finds the other files that an HDF5 file refers to, as the library does."""

import os
from contextlib import ExitStack
from typing import Any

import h5py

from gerk_cli.errors import InputError
from gerk_cli.formats.hdf5.library import open_file
from gerk_cli.formats.runs import damaged
from gerk_cli.wording import printable

_MOST_HOPS = 16


class Unreachable(InputError):
    """A link or a source that leads nowhere."""


def folder_of(file: h5py.File, name: str, label: str) -> str:
    if file.driver == "fileobj":
        raise Unreachable(
            f"{label} takes its data from {printable(name)}, which cannot be found from a pipe or a stream.\n"
            "Give the path of the uncompressed file."
        )
    return os.path.dirname(os.path.abspath(file.filename))


def prefixes(variable: str, folder: str) -> list[str]:
    return [
        prefix.replace("${ORIGIN}", folder) for prefix in os.environ.get(variable, "").split(":") if prefix
    ]


def locate(file: h5py.File, name: str, variable: str, label: str) -> str:
    """The first place that holds `name`: under a prefix in the environment, beside `file`, or from here."""
    folder = folder_of(file, name, label)
    short = os.path.basename(name) if os.path.isabs(name) else name
    folders = [*prefixes(variable, folder), folder, "", os.path.dirname(os.path.realpath(file.filename))]
    places = [name] * os.path.isabs(name) + [os.path.join(start, short) for start in folders]
    return readable(next(filter(os.path.exists, places), name), label)


def readable(path: str, label: str) -> str:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        problem = "is not a readable file" if os.path.exists(path) else "is missing"
        raise Unreachable(
            f"{label} takes its data from the source file {printable(path)}, which {problem}.\n"
            "Put that file beside it."
        )
    return path


def follow(group: Any, path: str, label: str, resources: ExitStack, hops: int = 0) -> Any:
    """The object at `path`; None if a link on the way does not exist. Other files are opened into `resources`."""
    if hops > _MOST_HOPS:
        raise Unreachable(str(damaged(label, "its links run in a circle")))
    node = group.file["/"] if path.startswith("/") else group
    for key in filter(lambda key: key not in ("", "."), path.split("/")):
        raw = key.encode(errors="surrogateescape")
        if not isinstance(node, h5py.Group) or not node.id.links.exists(raw):
            return None
        kind = node.id.links.get_info(raw).type
        node = node[raw] if kind == h5py.h5l.TYPE_HARD else _target(node, raw, label, resources, hops)
    return node


def _target(group: Any, key: bytes, label: str, resources: ExitStack, hops: int) -> Any:
    target = group.id.links.get_val(key)
    if isinstance(target, tuple):
        path = locate(group.file, os.fsdecode(target[0]), "HDF5_EXT_PREFIX", label)
        group, target = resources.enter_context(open_file(path, printable(path))), target[1]
    name = target.decode(errors="surrogateescape")
    node = follow(group, name, label, resources, hops + 1)
    if node is None:
        raise Unreachable(f"{label} is a link to {printable(name)}, which does not exist.\nMend the link.")
    return node
