"""Finds the members of a zip archive as segments of its file."""

import errno
import struct
import warnings
import zipfile
from typing import IO, Any

from gerk_cli.errors import InputError
from gerk_cli.formats.contract import MOST_NAMES, TooMany, named
from gerk_cli.formats.runs import damaged
from gerk_cli.formats.segment import RAW_DEFLATE, Segment
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

LOCAL_HEADER = struct.Struct("<4s22xHH")
_PACKINGS = {zipfile.ZIP_STORED: None, zipfile.ZIP_DEFLATED: RAW_DEFLATE}
_LONGEST_DIRECTORY = 200 * MOST_NAMES
_OTHER_ARCHIVES = {
    "xl/workbook.xml": "an Excel workbook.\nExport the sheet as CSV.",
    "content.xml": "an OpenDocument file.\nExport the sheet as CSV.",
    "data.pkl": "a PyTorch pickle, which is never loaded because it can run code.\nSave it with numpy.save.",
}


class _Bounded:
    """A file for zipfile, which reads a directory of any claimed size in one call."""

    def __init__(self, file: IO[bytes], label: str) -> None:
        self._file, self._label, self.seek, self.tell = file, label, file.seek, file.tell

    def read(self, size: int = -1) -> bytes:
        if size > _LONGEST_DIRECTORY:
            raise TooMany(self._label)
        return self._file.read(size)


def members(path: str, label: str, workspace: Workspace) -> dict[str, Segment]:
    """The .npy members by their names without the suffix."""
    with open(path, "rb") as file:
        entries = _directory(file, label)
        arrays = {}
        for entry in entries:
            offset, name = _content_offset(file, entry, label), entry.filename.removesuffix(".npy")
            if name != entry.filename and not name.startswith("__MACOSX/"):
                arrays[name] = _segment(path, offset, entry, named(label, name), workspace)
    if entries and not arrays:
        raise _foreign(entries, label)
    return arrays


def _directory(file: IO[bytes], label: str) -> list[zipfile.ZipInfo]:
    bounded: Any = _Bounded(file, label)
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(bounded) as archive:
            entries = archive.infolist()
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        NotImplementedError,
        ValueError,
        OverflowError,
        struct.error,
        OSError,
    ) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        detail = f"the list of members at its end is cut off or cannot be read ({printable(str(error))})"
        raise damaged(label, detail) from None
    if len(entries) > MOST_NAMES:
        raise TooMany(label)
    if any(b"PK\1\2" in entry.comment + entry.extra for entry in entries):
        raise damaged(label, "an entry in its list of members runs into the next")
    return entries


def _content_offset(file: IO[bytes], entry: zipfile.ZipInfo, label: str) -> int:
    if 0 <= entry.header_offset <= file.seek(0, 2) - LOCAL_HEADER.size:
        file.seek(entry.header_offset)
        signature, name_bytes, extra_bytes = LOCAL_HEADER.unpack(file.read(LOCAL_HEADER.size))
        name = file.read(name_bytes).decode("utf-8" if entry.flag_bits & 0x800 else "cp437", "replace")
        if signature == b"PK\3\4" and name == entry.orig_filename:
            return int(entry.header_offset + LOCAL_HEADER.size + name_bytes + extra_bytes)
    raise damaged(label, f"its member {printable(entry.filename)} is not at byte {entry.header_offset:,}")


def _segment(path: str, offset: int, entry: zipfile.ZipInfo, label: str, workspace: Workspace) -> Segment:
    if entry.flag_bits & 1 or entry.compress_type not in _PACKINGS:
        raise InputError(
            f"{label} is encrypted, or compressed by a method other than deflate.\n"
            "Unpack the archive, or save it again with numpy.savez or numpy.savez_compressed."
        )
    packing = _PACKINGS[entry.compress_type]
    segment = Segment(path, offset, entry.compress_size, label, workspace, packing, entry.CRC)
    segment.state_size(entry.file_size)
    return segment


def _foreign(entries: list[zipfile.ZipInfo], label: str) -> InputError:
    for ending, kind in _OTHER_ARCHIVES.items():
        if any(entry.filename.endswith(ending) for entry in entries):
            return InputError(f"{label} is {kind}")
    return InputError(
        f"{label} is a zip archive with no .npy array in it (it holds {printable(entries[0].filename)}).\n"
        "Unpack it, or give <(unzip -p FILE MEMBER)."
    )
