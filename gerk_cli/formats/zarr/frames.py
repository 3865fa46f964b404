"""The size to which the file of a chunk unpacks, found without holding its content."""

import bz2
import lzma
import os
import zlib
from collections.abc import Callable
from typing import Any

from gerk_cli.formats.segment import GREATEST_RATIO

_STEP_BYTES = 1 << 20
_SIZE_FIELDS = {"blosc": slice(4, 8), "lz4": slice(0, 4)}
_DECODERS: dict[str, Callable[[], Any]] = {
    "gzip": lambda: zlib.decompressobj(16 + zlib.MAX_WBITS),
    "zlib": zlib.decompressobj,
    "bz2": bz2.BZ2Decompressor,
    "lzma": lzma.LZMADecompressor,
}


def unpacks_within(path: str, codec: str, most: int) -> bool:
    """True also where the codec gives no way to tell."""
    if codec in ("gzip", "zlib") and os.path.getsize(path) * GREATEST_RATIO <= most:
        return True
    with open(path, "rb", buffering=0) as file:
        if codec in _DECODERS:
            return _streams_within(file.read(most), _DECODERS[codec], most)
        head = file.read(18)
    size = (
        _zstd_size(head)
        if codec == "zstd"
        else int.from_bytes(head[_SIZE_FIELDS.get(codec, slice(0))], "little")
    )
    return size <= most


def _zstd_size(head: bytes) -> int:
    """Frame_Content_Size, after the window and the dictionary (RFC 8878, section 3.1.1.1); 0 if it is left out."""
    flags = head[4]
    single = flags >> 5 & 1
    start = 5 + (not single) + (0, 1, 2, 4)[flags & 3]
    return int.from_bytes(head[start : start + (single, 2, 4, 8)[flags >> 6]], "little")


def _streams_within(data: bytes, new_decoder: Callable[[], Any], most: int) -> bool:
    decoder, size = new_decoder(), 0
    while size <= most and (block := decoder.decompress(data, _STEP_BYTES)):
        size += len(block)
        data = getattr(decoder, "unconsumed_tail", b"")
        if decoder.eof:
            break
    return size <= most
