"""`gerk convert`: a matrix or vector in another format."""

import contextlib
import os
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

_NAMED = (".h5", ".npz", ".mat")
_UNPACKED = (".h5", ".npz", ".npy")


@click.command()
@click.argument("given", metavar="IN", type=click.Path(allow_dash=True, readable=False))
@click.argument("target", metavar="OUT", type=click.Path(allow_dash=True, readable=False))
@click.option("--name", help="Its name in an .h5, .npz or .mat file.  [default: A, or b for a vector]")
@table_option("transpose")
@resource_options
def command(given: str, target: str, name: str | None, transpose: bool, **resources: Any) -> None:
    """Rewrite the matrix or vector IN in the format of OUT's suffix, within --memory.

    IN is PATH, PATH:NAME or - for standard input. OUT ends in .h5, .npy, .npz, .mtx, .mat, .csv or .txt, or is -
    for text on standard output. A solve reads .h5 where it lies, so converting text or compressed data once saves
    every later job from repacking it. Sparse data stays sparse, and repeated entries are added up.

    \b
    Example:
      gerk convert A.mtx.gz A.h5 --memory 2G
    """
    with open_workspace(**resources) as workspace:
        from gerk_cli import formats
        from gerk_cli.system.workspace import TILE_BYTES

        workspace.claim("writing", 2 * TILE_BYTES)
        suffix = _suffix(target, name, formats.WRITABLE)
        check_writable(target, [formats.split_spec(given)[0]])
        with contextlib.closing(formats.open_source(given, "A", workspace)) as source:
            check_writable(target, source.files)
            values = _values(source, transpose, suffix, workspace)
            _require_space(target, suffix, values)
            with atomic_output(target) as partial:
                formats.write(
                    partial, suffix, values, name or ("b" if _is_vector(source) else "A"), workspace
                )
    if not resources["quiet"]:
        click.echo(
            "\n".join([*(f"Note: {note}" for note in source.notes), _report(target, values)]), err=True
        )


def _suffix(target: str, name: str | None, known: tuple[str, ...]) -> str:
    suffix = ".txt" if target == "-" else os.path.splitext(target)[1].lower()
    if suffix not in known:
        raise InputError(
            f"The name {printable(target)} shows no format to write.\nEnd it in {', '.join(known)}."
        )
    if name is not None and suffix not in _NAMED:
        raise InputError(
            f"--name does not apply to {suffix}, which holds no names.\nUse {', '.join(_NAMED)}."
        )
    return suffix


def _is_vector(source: "Source") -> bool:
    return source.flat or (1 in source.shape and source.shape != (1, 1))


def _values(source: "Source", transpose: bool, suffix: str, workspace: "Workspace") -> "Array | Store":
    """A vector is held whole where it is to be written with one dimension, or must be made dense."""
    from gerk_cli.storage.finite import FiniteStore, require_finite
    from gerk_cli.storage.opening import open_store, read_dense

    if not (source.flat or (_is_vector(source) and source.nonzeros is not None and suffix == ".npy")):
        return FiniteStore(open_store(source, workspace, transpose))
    workspace.claim(source.label, max(source.shape) * (max(source.dtype.itemsize, 8) + 1))
    vector = read_dense(source, workspace)
    require_finite(vector, source.label)
    return vector.reshape(-1) if source.flat else vector.T if transpose else vector


def _require_space(target: str, suffix: str, values: "Array | Store") -> None:
    """For the least that the format can need."""
    from gerk_cli.storage.store import Store
    from gerk_cli.system.scratch import require_space

    entries = values.entries if isinstance(values, Store) else values.size
    index_bytes = 4 * (isinstance(values, Store) and values.pointers is not None)
    nbytes = entries * (values.dtype.itemsize + index_bytes if suffix in _UNPACKED else 2)
    if not is_stream(target):
        folder = os.path.dirname(os.path.realpath(target))
        require_space(folder, nbytes, "Free some space, or choose another place.")


def _report(target: str, values: "Array | Store") -> str:
    pointers = getattr(values, "pointers", None)
    kind = "dense" if pointers is None else f"sparse with {count(int(pointers[-1]), 'entry', 'entries')}"
    facts = [" × ".join(f"{length:,}" for length in values.shape), values.dtype.name, kind]
    if not is_stream(target):
        facts.append(size_text(os.path.getsize(target)))
    return f"Wrote {'standard output' if target == '-' else printable(target)}: {', '.join(facts)}."
