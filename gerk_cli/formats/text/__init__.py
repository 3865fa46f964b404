"""Tables of text: CSV, TSV and columns parted by spaces."""

import re

from gerk_cli.formats.lines.encoding import head_text
from gerk_cli.formats.text.reader import candidates
from gerk_cli.formats.text.writer import write, write_csv, write_stream

__all__ = ["candidates", "matches", "write", "write_csv", "write_stream"]

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def matches(head: bytes) -> bool:
    """Whether it is text. A stray control character is left for the parser, which can name its line."""
    text = head_text(head)
    return len(_CONTROL.findall(text)) <= 1 + len(text) // 50
