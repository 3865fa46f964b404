"""Tells how text is encoded. The parsers see bytes in which ASCII stands for itself."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, None),
)


def detect(head: bytes) -> tuple[str | None, int]:
    """The UTF-16 or UTF-32 codec that a file needs, if any, and the length of its byte-order mark."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec, len(mark)
    even, odd = head[0:4096:2], head[1:4096:2]
    for codec, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if 2 * high.count(0) > len(high) > 1 and 20 * low.count(0) < len(low):
            return codec, 0
    return None, 0


def decode(data: bytes) -> str:
    """Each line as UTF-8 if it is that, else as Windows-1252. Digits are the same in every code page."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        lines = data.split(b"\n")
        return "\n".join(map(decode, lines)) if len(lines) > 1 else data.decode("cp1252", "replace")


def head_text(head: bytes) -> str:
    """The start of a file as text, good enough to tell its format."""
    codec, mark = detect(head)
    return head[mark:].decode(codec or "utf-8", "replace")
