"""Writes a dense matrix or vector as text: a row a line, with no header."""

from typing import TextIO

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.lines.printing import REAL, as_reals, formatted
from gerk_cli.formats.outgoing import Outgoing
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import Workspace

_COMPLEX = f"{REAL}%+{REAL[1:]}j"


def write(path: str, values: Array | Store, name: str, workspace: Workspace, delimiter: str = " ") -> None:
    with open(path, "w", encoding="ascii", newline="\n") as file:
        write_stream(file, values, workspace, delimiter)


def write_csv(path: str, values: Array | Store, name: str, workspace: Workspace) -> None:
    write(path, values, name, workspace, ",")


def write_stream(
    stream: TextIO, values: Array | Store, workspace: Workspace | None = None, delimiter: str = " "
) -> None:
    matrix = Outgoing(values, workspace or Workspace())
    if matrix.sparse:
        raise InputError(
            f"{matrix.label} is sparse, and a table of text holds only dense arrays.\n"
            "Write it as .mtx, .npz, .h5 or .mat."
        )
    columns = matrix.shape[1] if len(matrix.shape) > 1 else 1
    cells = [_COMPLEX if matrix.dtype.kind == "c" else REAL] * columns
    for _, rows in matrix.dense_tiles():
        stream.writelines(formatted(as_reals(rows), cells, delimiter))
