"""Tells a file's format from its first bytes, without importing any reader that is not needed."""

import importlib
import io
import os
import re
import struct
from types import ModuleType
from typing import NamedTuple

from gerk_cli.errors import InputError
from gerk_cli.formats.lines.encoding import head_text

HEAD_BYTES = 8192 + 8
_HDF5_STARTS = (0, 512, 1024, 2048, 4096, 8192)

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Format(NamedTuple):
    title: str
    module_name: str
    binary: bool = True
    """Whether its reader seeks, and so needs a compressed file unpacked first."""

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"gerk_cli.formats.{self.module_name}")


NPY = Format("NumPy npy", "npy")
NPZ = Format("NumPy npz", "npz.reader")
HDF5 = Format("HDF5", "hdf5.reader")
MATLAB_4 = Format("MATLAB 4", "matlab.level4")
MATLAB_5 = Format("MATLAB 5 to 7", "matlab.level5")
MATRIX_MARKET = Format("Matrix Market", "matrix_market", binary=False)
LIBSVM = Format("LIBSVM", "libsvm.reader", binary=False)
BOEING = Format("Harwell-Boeing or Rutherford-Boeing", "boeing.reader", binary=False)
PETSC = Format("PETSc binary", "petsc")
TAR = Format("tar archive", "tar", binary=False)
PARQUET = Format("Parquet", "parquet")
XLSX = Format("Excel workbook", "xlsx.reader")
ZARR = Format("Zarr", "zarr.reader")
TEXT = Format("text", "text", binary=False)

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_WORKBOOK = rb"(?s)PK\x03\x04.{26}(\[Content_Types\]\.xml|_rels/|docProps/|xl/)"
# The class number of a matrix, a vector or an index set, in 4 or 8 bytes.
_PETSC = rb"(\0{4})?\0\x12\x7b[\x4e\x50\x52]"
# After the title: the counts of lines, then the type and sizes; or the kind and sizes of supplementary data.
_BOEING = (
    r"(?i)[^\r\n]*(\r\n?|\n)( *\d+( +\d+){3,4}[^\r\n]*\1 *[rcpiq][suhzr][ae]( +\d+){3}|"
    r"(rhs|sln|est)[ lr][ sde].{10}[rci]( +\d+){2})[^\r\n]*\1 *\("
)

_SAVE = "Save the matrix as .npy, .npz, HDF5, Matrix Market, .mat or CSV."
_EXPORT = "Save the sheet as .xlsx without a password, or as CSV."
_FOREIGN = (
    (rb"version https://git-lfs", "a Git LFS pointer, not the data", "Fetch the data with `git lfs pull`."),
    (rb"/annex/objects/", "a git-annex pointer, not the data", "Fetch the data with `git annex get`."),
    (
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body)",
        "a web page, not the data",
        "The download probably met a login or an error page. Fetch the raw file.",
    ),
    (rb"(\xef\xbb\xbf)?\s*<\?xml", "an XML document", "If it came from a download, fetch the file again."),
    (
        rb"\x80[\x02-\x05][\x95c\]}(\x8a]",
        "a Python pickle, which is never loaded because it can run code",
        _SAVE,
    ),
    (
        rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
        "an old or encrypted Excel workbook, or another Office file",
        _EXPORT,
    ),
    (rb"CDF[\x01\x02\x05]", "a classic NetCDF file", "Convert it to NetCDF-4 with `nccopy -k nc4 IN OUT`."),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "Convert it to HDF5 with `h4toh5`."),
    (rb"Octave-1-[LB]", "in Octave's own binary format", "Save it with `save -v7` or `save -hdf5`."),
    (
        rb"(?s)(# Created by Octave[^\n]*\n)?# name: [^\n]*\n# type: ",
        "in Octave's own text format",
        "Save it with `save -v7` or `save -hdf5`.",
    ),
    (rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", "Save it with write.csv or Matrix::writeMM."),
    (rb"ARROW1\0\0", "an Arrow or Feather file", _SAVE),
    (rb"SIMPLE  = {20}T", "a FITS file", _SAVE),
    (rb"SQLite format 3\0", "an SQLite database", _SAVE),
    (rb"%PDF-\d", "a PDF document", _SAVE),
    (rb"\x89PNG\r\n|\xff\xd8\xff|II\*\0|MM\0\*", "an image", _SAVE),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", "Unpack it first, or give <(zstd -dc FILE)."),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", "Unpack it first, or give <(lz4 -dc FILE)."),
    (rb"\x1f\x9d", "compressed with `compress`", "Unpack it first, or give <(gzip -dc FILE)."),
    (
        rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07",
        "an archive",
        "Unpack it, and give the file that holds the matrix.",
    ),
)


def identify(head: bytes, label: str) -> Format | None:
    """The format of a file that starts with `head`, if known. Refuses kinds that are not read."""
    if not head:
        raise InputError(f"{label} is empty.\nCheck the program that should have written it.")
    if binary := _binary_format(head):
        return binary
    for pattern, kind, remedy in _FOREIGN:
        if re.match(pattern, head):
            raise InputError(f"{label} is {kind}.\n{remedy}")
    return _text_format(head)


def is_zarr(path: str) -> bool:
    return os.path.isdir(path) and any(os.path.isfile(os.path.join(path, mark)) for mark in _ZARR_MARKS)


def _text_format(head: bytes) -> Format | None:
    if MATRIX_MARKET.module.matches(head):
        return MATRIX_MARKET
    text = head_text(head)
    if re.match(_BOEING, text):
        return BOEING
    if re.search(r"\d:[-+.,\d]", text):
        from gerk_cli.formats.libsvm.dialect import matches

        if matches(head, whole=len(head) < HEAD_BYTES):
            return LIBSVM
    return TEXT if TEXT.module.matches(head) else None


def _binary_format(head: bytes) -> Format | None:
    if head.startswith(b"\x93NUMPY"):
        return NPY
    if head.startswith((b"ustar\0", b"ustar  \0"), 257):
        return TAR
    if head.startswith(b"PAR1\x15"):
        return PARQUET
    if re.match(_PETSC, head):
        return PETSC
    if re.match(_WORKBOOK, head):
        return XLSX
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return NPZ
    if any(head.startswith(HDF5_SIGNATURE, at) for at in _HDF5_STARTS):
        return HDF5
    if head.startswith((b"MATLAB 7.3 MAT-file", b"HDF5-based Julia Data Format")):
        return HDF5
    if head.startswith(b"MATLAB 5.0 MAT-file") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return MATLAB_5
    return MATLAB_4 if level4_byte_order(head) else None


def stated_size(kind: Format, head: bytes, label: str) -> int | None:
    """The most that the whole file should take, where its start says so."""
    if kind is NPY:
        header = NPY.module.read_header(io.BytesIO(head), label)
        return None if header.dtype.kind in "OV" else int(header.total_bytes)
    for start in _HDF5_STARTS if kind is HDF5 else ():
        if head.startswith(HDF5_SIGNATURE, start) and len(block := head[start : start + 64]) == 64:
            # The superblock's third address is the end of the file.
            first, width = {0: (24, block[13]), 1: (28, block[13])}.get(block[8], (12, block[9]))
            return start + int.from_bytes(block[first + 2 * width : first + 3 * width], "little")
    return None


def level4_byte_order(head: bytes) -> str | None:
    """The byte order of a MATLAB 4 header, which has no signature; None if these bytes cannot be one."""
    for order, machine in (("<", 0), (">", 1)) if len(head) >= 20 else ():
        code, rows, columns, imaginary, name_bytes = struct.unpack_from(order + "5i", head)
        known_type = code // 100 == 10 * machine and code // 10 % 10 <= 5 and code % 10 <= 2
        if known_type and min(rows, columns) >= 0 and imaginary in (0, 1) and 0 < name_bytes <= 4096:
            return order
    return None


def has_late_hdf5_signature(path: str) -> bool:
    """Whether HDF5 starts after a long user block, whose size is always a power of two."""
    with open(path, "rb") as file:
        for power in range(14, 41):
            file.seek(1 << power)
            if (found := file.read(8)) == HDF5_SIGNATURE or not found:
                return bool(found)
    return False


def unknown_format(head: bytes, label: str) -> InputError:
    if not head.strip(b"\0"):
        return InputError(f"{label} starts with nothing but zero bytes.\nCopy or write the file again.")
    return InputError(
        f"{label} is in no format that gerk reads (it starts with {head[:8].hex(' ')}).\n{_SAVE}"
    )
