"""Data sets whose bytes lie in raw files outside the HDF5 file."""

import os
from typing import NamedTuple

import h5py

from gerk_cli.errors import InputError
from gerk_cli.formats.hdf5 import links
from gerk_cli.formats.runs import cut_short, damaged, require_bytes
from gerk_cli.wording import printable


class Segment(NamedTuple):
    path: str
    offset: int
    size: int


def segments(dataset: h5py.Dataset, label: str, by_library: bool = False) -> list[Segment]:
    """The parts in order, each found long enough. The library would read zeros past the end of one."""
    found, missing = [], dataset.size * dataset.id.get_type().get_size()
    for name, offset, size in dataset.external:
        if size := min(size, missing):
            path = _locate(dataset.file, name, label, by_library)
            require_bytes(path, offset + size, f"{printable(path)}, a source of {label},")
            found.append(Segment(path, offset, size))
            missing -= size
    if missing:
        raise damaged(label, f"its external files hold {missing:,} bytes too few")
    return found


def _locate(file: h5py.File, name: str, label: str, by_library: bool) -> str:
    """The library looks only from the working folder, although such files mostly lie beside their own."""
    folder = links.folder_of(file, name, label)
    if prefix := links.prefixes("HDF5_EXTFILE_PREFIX", folder):
        return links.readable(os.path.join(prefix[0], name), label)
    beside = os.path.join(folder, name)
    if by_library or not os.path.exists(beside):
        return links.readable(name, label)
    if os.path.exists(name) and not os.path.samefile(name, beside):
        raise InputError(
            f"{label} takes its data from {printable(name)}, and there is one here and another beside it.\n"
            "Set HDF5_EXTFILE_PREFIX to the folder of the right one."
        )
    return links.readable(beside, label)


class Joined:
    """Reads segments as one stream."""

    def __init__(self, parts: list[Segment], label: str) -> None:
        self._parts, self._label, self._position = parts, label, 0

    def seek(self, position: int) -> None:
        self._position = position

    def read(self, size: int) -> bytes:
        blocks, start = [], self._position
        for part in self._parts:
            first, last = max(start, 0), min(start + size, part.size)
            if first < last:
                with open(part.path, "rb") as file:
                    blocks.append(os.pread(file.fileno(), last - first, part.offset + first))
            start -= part.size
        if sum(map(len, blocks)) < size:
            raise cut_short(self._label, "it shrank while it was being read")
        self._position += size
        return b"".join(blocks)

    def finish(self) -> None:
        """Raw files have no checksum."""
