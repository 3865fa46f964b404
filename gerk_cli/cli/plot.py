"""`gerk plot`: convergence curves, the path over α, or solutions as stems, images or slices."""

import importlib.util
import math
import os
from typing import TYPE_CHECKING, Any

import click

from gerk_cli.cli.parameters import quiet_option
from gerk_cli.cli.resources import open_workspace
from gerk_cli.cli.value_type import Value
from gerk_cli.errors import InputError
from gerk_cli.options import values
from gerk_cli.run.atomic import atomic_output, check_writable
from gerk_cli.wording import count, file_label, printable

if TYPE_CHECKING:
    from gerk_cli.system.workspace import Workspace

_SUFFIXES = (".png", ".svg", ".pdf")
_ACROSS = ("passes", "seconds", "iteration")
_COLUMNS = ("residual", "misfit_gradient", "feasibility", "error", "objective", "nnz")


@click.command()
@click.argument(
    "files", metavar="FILE...", nargs=-1, required=True, type=click.Path(allow_dash=True, readable=False)
)
@click.option("-o", "--output", metavar="FILE", required=True, type=click.Path(readable=False),
              help="The picture: .png, .svg or .pdf.")  # fmt: skip
@click.option(
    "--x", "across", type=click.Choice(_ACROSS), help="What logs are drawn against.  [default: passes]"
)
@click.option("--y", "columns", type=click.Choice(_COLUMNS), multiple=True, metavar="COLUMN",
              help=f"Draw only this column of the logs; may be repeated. One of {', '.join(_COLUMNS)}.")  # fmt: skip
@click.option(
    "--log-x", is_flag=True, help="A logarithmic horizontal axis, for runs of very different length."
)
@click.option("--shape", type=Value("AxBxC", values.shape),
              help="Draw vectors as images or volumes of this shape, in row-major order.")  # fmt: skip
@click.option("--std-errors", "errors", multiple=True, metavar="FILE", type=click.Path(readable=False),
              help="Draw these standard errors as bars; give one file for each solution.")  # fmt: skip
@click.option("--range", "span", type=float, nargs=2, metavar="LOW HIGH",
              help="The values at the ends of the grey scale of images, or of the axis of stems.")  # fmt: skip
@click.option("--label", "labels", multiple=True, help="A name in place of a file's; give one for each file.")
@click.option("--title", help="A title above the figure.")
@quiet_option
def command(
    files: tuple[str, ...],
    output: str,
    labels: tuple[str, ...],
    title: str | None,
    quiet: bool,
    **drawing: Any,
) -> None:
    """Draw the convergence curves of logs, the choice of α, or solutions.

    A FILE is a .csv or .jsonl log of gerk solve, which may still be running, a table of --path, or an array in any
    format that gerk reads, such as x or the residuals. A vector is drawn as stems, with its names if it has any. A
    matrix of more than 16 columns is drawn as an image, and a volume as its three middle slices. This command needs
    matplotlib.

    \b
    Examples:
      gerk plot fast.log.csv slow.log.csv --x seconds -o convergence.png
      gerk plot path.csv -o path.png
      gerk plot x.npy --std-errors se.npy -o estimates.svg
      gerk plot x.npy x_true.npy --shape 64x64 -o images.pdf
    """
    suffix = _check_usage(files, output, labels)
    with open_workspace(quiet=quiet) as workspace:
        import matplotlib

        from gerk_cli import formats
        from gerk_cli.cli.pictures import canvas

        check_writable(output, [formats.split_spec(spec)[0] for spec in (*files, *drawing["errors"])])
        titles = [printable(label) for label in labels] or [file_label(spec) for spec in files]
        with matplotlib.rc_context(canvas.PLAIN_TEXT):
            figure = _figure(files, titles, workspace, drawing)
            if title:
                figure.suptitle(canvas.literal(title))
            with atomic_output(output) as partial:
                canvas.save(figure, partial, suffix)
    if not quiet:
        click.echo(f"Wrote {printable(output)}.", err=True)


def _check_usage(files: tuple[str, ...], output: str, labels: tuple[str, ...]) -> str:
    """Gives the suffix of the output."""
    suffix = os.path.splitext(output)[1].lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"The name {printable(output)} shows no kind of picture.\nEnd it in {', '.join(_SUFFIXES)}."
        )
    if labels and len(labels) != len(files):
        given = f"{count(len(labels), 'label')} for {count(len(files), 'file')}"
        raise InputError(f"--label gives {given}.\nGive one for each file, in their order.")
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError(
            "gerk plot needs matplotlib, which the extra `plot` brings.\nRun: pip install matplotlib"
        )
    return suffix


def _figure(
    files: tuple[str, ...], titles: list[str], workspace: "Workspace", drawing: dict[str, Any]
) -> Any:
    from gerk_cli import formats
    from gerk_cli.cli.pictures import curves, logs, paths, solutions
    from gerk_cli.formats.spool import regular_file

    given = [formats.split_spec(spec)[0] for spec in files]
    # A pipe can be read once, so all further reading is from its copy.
    copies = [regular_file(path, file_label(path), workspace) for path in given]
    kinds = {logs.kind_of(copy): file_label(spec) for spec, copy in zip(files, copies, strict=True)}
    kind = next(filter(None, kinds), None)
    if len(kinds) > 1:
        other = next(label for its_kind, label in kinds.items() if its_kind != kind)
        raise InputError(f"{kinds[kind]} is {kind}, but {other} is not.\nPlot them one kind at a time.")
    _refuse_foreign_options(drawing, kinds[kind], kind, kind == logs.LOG)
    if kind is None:
        specs = [
            spec if os.path.isfile(path) else copy + spec[len(path) :]
            for spec, path, copy in zip(files, given, copies, strict=True)
        ]
        panels = solutions.read_panels(titles, specs, drawing["errors"], drawing["shape"], workspace)
        return solutions.draw_solutions(panels, drawing["span"])
    runs = []
    for title, spec, copy in zip(titles, files, copies, strict=True):
        runs += logs.read_tables(copy, kind, file_label(spec), title)
    if kind == logs.PATH:
        return paths.draw_paths(runs)
    return curves.draw_curves(runs, drawing["across"] or "passes", drawing["columns"], drawing["log_x"])


def _refuse_foreign_options(drawing: dict[str, Any], label: str, kind: str | None, is_log: bool) -> None:
    if not is_log and any(drawing[name] for name in ("across", "columns", "log_x")):
        raise InputError(f"--x, --y and --log-x are for logs, but {label} is not one.\nLeave them out.")
    for name, option in (("shape", "--shape"), ("span", "--range"), ("errors", "--std-errors")):
        if kind and drawing[name]:
            raise InputError(f"{option} is for solutions, but {label} is {kind}.\nLeave it out.")
    if (span := drawing["span"]) and not -math.inf < span[0] < span[1] < math.inf:
        raise InputError(
            f"--range {span[0]:g} {span[1]:g} holds no values.\nGive two finite numbers, the lower first."
        )
