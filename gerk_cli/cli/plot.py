"""`gerk plot`: convergence curves, or solutions as stems or images."""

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
@click.option(
    "--shape", type=Value("RxC", values.shape), help="Draw solutions as images, in row-major order."
)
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
    """Draw the convergence curves of one or more logs, or draw solutions.

    A FILE is a .csv or .jsonl log of gerk solve, which may still be running, or a vector in any format that gerk
    reads, such as x or the residuals. A vector is drawn as stems. It is drawn as an image with --shape, and so is a
    matrix of more than 16 columns. This command needs matplotlib.

    \b
    Examples:
      gerk plot fast.log.csv slow.log.csv --x seconds -o convergence.png
      gerk plot x.npy x_true.npy --shape 64x64 -o images.pdf
    """
    suffix = _check_usage(files, output, labels)
    with open_workspace(quiet=quiet) as workspace:
        from gerk_cli import formats
        from gerk_cli.cli.pictures import canvas, logs
        from gerk_cli.formats.spool import regular_file

        paths = [formats.split_spec(spec)[0] for spec in files]
        check_writable(output, paths)
        titles = [printable(label) for label in labels] or [file_label(spec) for spec in files]
        # A pipe can be read once, so all further reading is from its copy.
        copies = [regular_file(path, file_label(path), workspace) for path in paths]
        kinds = {logs.is_log(copy): file_label(spec) for spec, copy in zip(files, copies, strict=True)}
        if len(kinds) > 1:
            raise InputError(
                f"{kinds[True]} is a log, but {kinds[False]} is not.\nPlot them one kind at a time."
            )
        if True in kinds:
            figure = _curves(list(zip(titles, files, copies, strict=True)), **drawing)
        else:
            specs = [
                spec if os.path.isfile(path) else copy + spec[len(path) :]
                for spec, path, copy in zip(files, paths, copies, strict=True)
            ]
            figure = _solutions(list(zip(titles, specs, strict=True)), workspace, **drawing)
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


def _curves(
    files: list[tuple[str, str, str]],
    across: str | None,
    columns: tuple[str, ...],
    log_x: bool,
    **for_solutions: Any,
) -> Any:
    from gerk_cli.cli.pictures import curves, logs

    if any(for_solutions.values()):
        option = "--shape" if for_solutions["shape"] else "--range"
        raise InputError(f"{option} is for solutions, but {file_label(files[0][1])} is a log.\nLeave it out.")
    runs = []
    for title, spec, path in files:
        sides = logs.read_log(path, file_label(spec))
        runs += [
            (title + f", column {rhs + 1} of b" * (len(sides) > 1), table) for rhs, table in sides.items()
        ]
    return curves.draw_curves(runs, across or "passes", columns, log_x)


def _solutions(
    files: list[tuple[str, str]], workspace: "Workspace", shape: Any, span: Any, **for_logs: Any
) -> Any:
    from gerk_cli.cli.pictures import solutions
    from gerk_cli.run.inputs import Inputs

    if any(for_logs.values()):
        raise InputError(f"--x, --y and --log-x are for logs, but {files[0][0]} is not one.\nLeave them out.")
    if span and not -math.inf < span[0] < span[1] < math.inf:
        raise InputError(
            f"--range {span[0]:g} {span[1]:g} holds no values.\nGive two finite numbers, the lower first."
        )
    items = []
    with Inputs(workspace) as inputs:
        for title, spec in files:
            source = inputs.open(spec, "x")
            workspace.claim(source.label, 64 * source.shape[0] * source.shape[1])
            items += solutions.split(title, inputs.read(source).T, shape)
    return solutions.draw_solutions(items, span)
