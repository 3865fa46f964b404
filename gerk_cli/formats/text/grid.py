"""The cells of a spreadsheet as a table, so that titles, headers and names are found as they are in text."""

import re
from collections.abc import Iterable, Sequence

from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.text.reader import candidates
from gerk_cli.formats.text.records import Dialect
from gerk_cli.system.workspace import Workspace

_BATCH_BYTES = 1 << 20
_BREAKS = re.compile(r"[\x00-\x1f]+")


def grid_candidates(rows: Iterable[Sequence[object]], label: str, workspace: Workspace) -> list[Candidate]:
    """`rows` starts at the top of the sheet and includes empty ones, so that a message's line is the sheet's row."""
    with workspace.scratch_file() as ragged:
        width, batch = 1, bytearray()
        for row in rows:
            line = "\t".join(map(_text, row)).rstrip("\t")
            width = max(width, line.count("\t") + 1)
            batch += line.encode(errors="replace") + b"\n"
            if len(batch) > _BATCH_BYTES:
                workspace.observer.check()
                ragged.write(batch)
                batch = bytearray()
        ragged.write(batch)
        path = _padded(ragged.path, width, workspace)
    return candidates(path, label, workspace, Dialect("\t", point="."))


def _text(cell: object) -> str:
    text = "" if cell is None else str(cell)
    if not isinstance(cell, str):
        return text
    text = _BREAKS.sub(" ", text)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _padded(path: str, width: int, workspace: Workspace) -> str:
    """A copy in which every row that is not empty has all its cells."""
    table = workspace.scratch_file()
    with open(path, "rb") as file:
        file.seek(0)
        while lines := file.readlines(max(1, _BATCH_BYTES // width)):
            workspace.observer.check()
            filled = (line[:-1] + b"\t" * (width - 1 - line.count(b"\t")) * (line != b"\n") for line in lines)
            table.write(b"\n".join(filled) + b"\n")
    return table.path
