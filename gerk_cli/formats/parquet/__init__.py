"""Apache Parquet, through pyarrow."""

from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.libraries import require_library
from gerk_cli.system.workspace import Workspace

LIBRARY_BYTES = 40 << 20
"""What pyarrow adds to the resident memory of the program."""


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    require_library("pyarrow", f"{label} is a Parquet file, and reading it")
    from gerk_cli.formats.parquet import reader

    return reader.candidates(path, label, workspace)
