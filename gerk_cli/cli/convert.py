"""`gerk convert`: a matrix or vector in another format."""

import contextlib
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from gerk_cli.cli.parameters import table_option
from gerk_cli.cli.resources import open_workspace, resource_options
from gerk_cli.errors import InputError
from gerk_cli.run.atomic import atomic_output, check_writable, is_stream
from gerk_cli.wording import count, printable, size_text

if TYPE_CHECKING:
    from gerk_cli.arrays import Array
    from gerk_cli.storage.source import Source
    from gerk_cli.storage.store import Store
    from gerk_cli.system.workspace import Workspace

_NAMED = (".h5", ".npz", ".mat", ".parquet", ".xlsx")
_BYTES_A_NAME = 256
"""As a Python string, and as a format holds it."""
_LEAST_BYTES = {".mtx": 23, ".csv": 23, ".txt": 23, ".tsv": 23, ".parquet": 0.1, ".xlsx": 2}
"""What an entry takes at least, as text with 17 digits or compressed. The other formats hold it as it is."""


@click.command()
@click.argument("given", metavar="IN", type=click.Path(allow_dash=True, readable=False))
@click.argument("target", metavar="OUT", type=click.Path(allow_dash=True, readable=False))
@click.option("--name", help="The array's name, where OUT has one.  [default: A, or b for a vector]")
@click.option(
    "--names", is_flag=True, help="Keep the names of rows and columns in .csv, .txt, .h5, .npz or .mat."
)
@table_option("transpose")
@resource_options
def command(
    given: str, target: str, name: str | None, names: bool, transpose: bool, **resources: Any
) -> None:
    """Rewrite the matrix or vector IN in the format of OUT's suffix, within --memory.

    IN is PATH, PATH:NAME or - for standard input. OUT ends in .h5, .npz, .mtx or .mat, which keep sparse data
    sparse; in .npy, .csv, .txt, .tsv, .parquet or .xlsx, which fill in its zeros; or is - for text on standard
    output. The last three keep the names of rows and columns. Repeated entries are added up. A solve reads .h5
    where it lies, so converting text or compressed data once saves every later job from repacking it.

    \b
    Example:
      gerk convert A.mtx.gz A.h5 --memory 2G
    """
    with open_workspace(**resources) as workspace:
        from gerk_cli import formats
        from gerk_cli.system.workspace import TILE_BYTES

        workspace.claim("writing", 2 * TILE_BYTES)
        suffix, path = _suffix(target, name, names), formats.split_spec(given)[0]
        check_writable(target, [path])
        with contextlib.closing(formats.open_source(given, "A", workspace)) as source:
            check_writable(target, source.files)
            lines = _convert(source, path, target, suffix, name, names, transpose, workspace)
    if not resources["quiet"]:
        click.echo("\n".join(lines), err=True)


def _suffix(target: str, name: str | None, names: bool) -> str:
    from gerk_cli.formats.writing import WRITABLE, check_format

    suffix = ".txt" if target == "-" else os.path.splitext(target)[1].lower()
    if suffix not in WRITABLE:
        raise InputError(
            f"The name {printable(target)} shows no format to write.\nEnd it in {', '.join(WRITABLE)}."
        )
    if name is not None and suffix not in _NAMED:
        raise InputError(
            f"--name does not apply to {suffix}, whose array has no name.\nUse {', '.join(_NAMED)}."
        )
    check_format(suffix, names)
    return suffix


def _convert(
    source: "Source",
    path: str,
    target: str,
    suffix: str,
    name: str | None,
    names: bool,
    transpose: bool,
    workspace: "Workspace",
) -> list[str]:
    """Returns the lines to print."""
    from gerk_cli.formats import writing
    from gerk_cli.formats.conversion import Conversion
    from gerk_cli.formats.rounding import rounding_notes

    flip = -1 if transpose and not source.flat else 1
    lists, notes = _names(source, suffix, names)
    sparse = source.nonzeros is not None and suffix in writing.HOLD_SPARSE and not source.flat
    if not sparse:
        writing.check_shape(
            suffix, source.axes or source.shape[::flip], source.dtype, source.label, any(lists)
        )
    workspace.claim("the names", _BYTES_A_NAME * sum(len(texts or ()) for texts in lists))
    if is_stream(target):
        lists = [
            texts and [text if text.isprintable() else printable(text) for text in texts] for texts in lists
        ]
    conversion = Conversion(source, transpose, suffix, workspace)
    _require_space(target, suffix, conversion.values, sparse)
    name = name or ("b" if source.flat or (1 in source.shape and source.shape != (1, 1)) else "A")
    with atomic_output(target) as partial:
        notes += writing.write(partial, suffix, conversion.values, name, workspace, *lists[::flip])
        notes += rounding_notes(source, path, workspace) if conversion.has_large else []
    return [
        *(f"Note: {note}" for note in [*source.notes, *notes]),
        _report(target, conversion.values, sparse),
    ]


def _names(source: "Source", suffix: str, asked: bool) -> tuple[list[Sequence[str] | None], list[str]]:
    """Those of the rows and of the columns that are to be written, and a note where that may surprise."""
    from gerk_cli.formats.names import only_counts
    from gerk_cli.formats.writing import ALWAYS_NAMED, HOLD_NAMES

    counted = source.names_guessed and only_counts(source.row_names or ())
    lists = [None if counted else source.row_names, source.column_names]
    if asked or suffix in ALWAYS_NAMED:
        return lists, [f"{source.label} names neither its rows nor its columns."] * (asked and not any(lists))
    remedy = "--names keeps them" if suffix in HOLD_NAMES else f"{suffix} cannot hold them"
    return [None, None], [f"The names in {source.label} were left out: {remedy}."] * any(lists)


def _entries(values: "Array | Store", sparse: bool) -> int:
    pointers = getattr(values, "pointers", None)
    return int(pointers[-1]) if sparse and pointers is not None else math.prod(values.shape)


def _require_space(target: str, suffix: str, values: "Array | Store", sparse: bool) -> None:
    """For the least that the format can need. A stream is written to scratch first."""
    from gerk_cli.formats.writing import HOLD_SPARSE
    from gerk_cli.system.limits import default_scratch
    from gerk_cli.system.scratch import require_space

    nbytes = _entries(values, sparse) * (_LEAST_BYTES.get(suffix, values.dtype.itemsize) + 4 * sparse)
    remedy = "Free some space, or choose another place."
    if not sparse and getattr(values, "pointers", None) is not None:
        remedy = f"{suffix} would fill in the zeros. To keep it sparse, use one of {', '.join(HOLD_SPARSE)}."
    folder = default_scratch() if is_stream(target) else os.path.dirname(os.path.realpath(target))
    require_space(folder, int(nbytes), remedy)


def _report(target: str, values: "Array | Store", sparse: bool) -> str:
    kind = f"sparse with {count(_entries(values, sparse), 'entry', 'entries')}" if sparse else "dense"
    facts = [" × ".join(f"{length:,}" for length in values.shape), values.dtype.name, kind]
    if not is_stream(target):
        facts.append(size_text(os.path.getsize(target)))
    return f"Wrote {'standard output' if target == '-' else printable(target)}: {', '.join(facts)}."
