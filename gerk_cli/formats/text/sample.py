"""The first lines of a table, from which its form is decided."""

import contextlib
from collections import deque
from collections.abc import Sequence

from gerk_cli.formats.lines.blocks import TextFile
from gerk_cli.formats.text.records import is_comment

Lines = Sequence[tuple[int, str]]

_SAMPLE_BYTES, _LARGEST_SAMPLE, _SAMPLE_LINES = 1 << 16, 1 << 20, 8
_COMMENTS_IN_A_ROW = 16


def sample(file: TextFile) -> Lines:
    """The first lines that are not blank, with only the end of each run of comments."""
    lines: list[tuple[int, str]] = []
    comments: deque[tuple[int, str]] = deque(maxlen=_COMMENTS_IN_A_ROW)
    seen = kept = others = 0
    with contextlib.closing(file.blocks(_SAMPLE_BYTES)) as blocks:
        for block in blocks:
            for place, line in block.lines() if block.data.strip() else ():
                if is_comment(line):
                    comments.append((place, line))
                elif line.strip():
                    lines += [*comments, (place, line)]
                    comments.clear()
                    kept, others = kept + len(line) + 1, others + 1
            enough = _SAMPLE_BYTES // 2 if others >= _SAMPLE_LINES else _LARGEST_SAMPLE
            if kept >= enough and others > 2:
                break
            seen += len(block.data)
            file.check_filler(seen - kept, 0, block.first)
    return [*lines, *comments]
