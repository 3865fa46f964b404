"""Reads a file through gzip, bzip2 or xz, as its first bytes call for."""

import io
from typing import Any, BinaryIO

from gerk_cli.errors import InputError
from gerk_cli.wording import size_text

XZ_MEMORY = 80 << 20
"""The most that an xz stream may ask for; `xz -9` needs 65 MiB."""

LONGEST_REPETITION, LONGEST_PERIOD = 256 << 20, 16
"""How many bytes on end may repeat one short pattern. Even in a dense identity matrix, each row breaks it."""
SURELY_MEANT_BYTES, GREATEST_EXPANSION = 1 << 30, 10_000
"""Content over this size may be at most so many times its file. gzip reaches 1,032 and xz 7,000, but bzip2 millions."""

_SUSPECT_BYTES = 1 << 20
_HEAD_BYTES = 10
_STEP_BYTES = 1 << 18
_BZIP2_BLOCKS = (b"1AY&SY", b"\x17rE8P\x90")


def detect(head: bytes) -> str | None:
    """Names the compression of a file that starts with these bytes: "gzip", "bzip2", "xz" or None."""
    if head.startswith(b"\x1f\x8b\x08"):
        return "gzip"
    if head.startswith(b"BZh") and head[4:10] in _BZIP2_BLOCKS:
        return "bzip2"
    if head.startswith(b"\xfd7zXZ\x00"):
        return "xz"
    return None


def kind_of(path: str) -> str | None:
    with open(path, "rb") as file:
        return detect(file.read(_HEAD_BYTES))


def open_bytes(path: str, label: str, stated: bool = False) -> BinaryIO:
    """The content of a plain or compressed file. Reading damaged compressed data raises `InputError`.

    `fileno()` is that of the file on disk, whose offset shows the progress. A decompression bomb is refused,
    unless the content has `stated` its size and the caller holds it to that.
    """
    kind = kind_of(path)
    if kind is None:
        return open(path, "rb")
    return io.BufferedReader(_Decompressed(open(path, "rb"), kind, label, stated))  # noqa: SIM115


def check_expansion(unpacked: int, packed: int, label: str) -> None:
    if unpacked > max(SURELY_MEANT_BYTES, GREATEST_EXPANSION * packed):
        raise bomb(label, f"{size_text(packed)} of it unpack to {size_text(unpacked)} or more")


def bomb(label: str, cause: str) -> InputError:
    return InputError(
        f"{label} is over the limit that guards against decompression bombs: {cause}.\n"
        "If it is the data that you mean, unpack it first, or save it in a sparse or binary format."
    )


def _repeats(data: bytes) -> bool:
    period = data.find(data[:LONGEST_PERIOD], 1, 2 * LONGEST_PERIOD)
    return period > 0 and data.startswith(memoryview(data)[period:])


class _Decompressed(io.RawIOBase):
    """One or more streams in a row, as `cat`, pigz and pbzip2 make them.

    The readers of the standard library take a damaged later stream of bzip2 or xz for the end of the file.
    """

    def __init__(self, file: BinaryIO, kind: str, label: str, stated: bool) -> None:
        self._file, self._kind, self._label, self._stated = file, kind, label, stated
        self._unpacked = self._repeated = 0
        self._scouted = False
        self._decoder, self._faults = _decoder(kind)
        self._input = b""

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._file.fileno()

    def close(self) -> None:
        self._file.close()
        super().close()

    def readinto(self, buffer: Any) -> int:
        while len(buffer) and (not self._decoder.eof or self._next_stream()):
            exhausted = False
            if not self._input and getattr(self._decoder, "needs_input", True):
                self._input = self._file.read(_STEP_BYTES)
                exhausted = not self._input
            if data := self._decode(min(len(buffer), 4 * _STEP_BYTES)):
                if not self._stated:
                    self._check_limits(data)
                buffer[: len(data)] = data
                return len(data)
            if exhausted and not self._decoder.eof:
                raise self._damage("it is cut short")
        return 0

    def _check_limits(self, data: bytes) -> None:
        self._unpacked += len(data)
        if len(data) >= 2 * LONGEST_PERIOD:
            self._repeated = self._repeated + len(data) if _repeats(data) else 0
        if self._repeated > LONGEST_REPETITION:
            raise bomb(self._label, f"it repeats the same few bytes for over {size_text(LONGEST_REPETITION)}")
        check_expansion(self._unpacked, self._file.tell(), self._label)
        early = self._unpacked < LONGEST_REPETITION and not self._scouted
        if early and self._repeated > _SUSPECT_BYTES and b"\n" in data:
            self._scout()

    def _scout(self) -> None:
        """Unpacking is many times as fast as parsing lines, so a second reading finds the limit sooner."""
        with _Decompressed(open(self._file.name, "rb"), self._kind, self._label, False) as ahead:
            self._scouted = ahead._scouted = True
            space = bytearray(_STEP_BYTES)
            while ahead.readinto(space) and (ahead._unpacked < self._unpacked or ahead._repeated):
                pass

    def _decode(self, limit: int) -> bytes:
        try:
            data = self._decoder.decompress(self._input, limit)
        except self._faults as error:
            if "Memory usage limit" in str(error):
                raise InputError(
                    f"{self._label} needs more than {XZ_MEMORY >> 20} MiB to decompress.\n"
                    "Unpack it with `xz -d` first."
                ) from None
            raise self._damage(str(error)) from None
        self._input = b"" if self._decoder.eof else getattr(self._decoder, "unconsumed_tail", b"")
        return bytes(data)

    def _next_stream(self) -> bool:
        """Moves past the zeros that may pad a stream."""
        self._input = self._decoder.unused_data.lstrip(b"\0")
        while not self._input:
            if not (more := self._file.read(_STEP_BYTES)):
                return False
            self._input = more.lstrip(b"\0")
        self._decoder, _ = _decoder(self._kind)
        return True

    def _damage(self, cause: str) -> InputError:
        return InputError(
            f"{self._label} is a damaged {self._kind} file ({cause}, by byte {self._file.tell():,}). "
            "Copy or compress it again."
        )


def _decoder(kind: str) -> tuple[Any, type[Exception]]:
    """A decoder for one stream, and what it raises at damage."""
    if kind == "gzip":
        import zlib

        return zlib.decompressobj(16 + zlib.MAX_WBITS), zlib.error
    if kind == "bzip2":
        import bz2

        return bz2.BZ2Decompressor(), OSError
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=XZ_MEMORY), lzma.LZMAError
