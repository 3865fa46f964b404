"""`gerk generate`: a seeded test problem with a known solution."""

import contextlib
import os
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from gerk_cli.cli.parameters import quiet_option
from gerk_cli.cli.resources import open_workspace
from gerk_cli.cli.value_type import Value
from gerk_cli.errors import InputError
from gerk_cli.options import values
from gerk_cli.run.atomic import atomic_output, check_writable
from gerk_cli.wording import count, printable, size_text

if TYPE_CHECKING:
    from gerk_cli.problems import Problem
    from gerk_cli.system.workspace import Workspace

_KINDS = ("experiment-i", "experiment-ii", "group-sparse", "low-rank", "tomography")
_FILES = ("A.h5", "b.npy", "x_true.npy")
_COUNT, _NUMBER = Value("N", values.counting), Value("N", values.natural)


@click.command()
@click.argument("kind", metavar="KIND", type=click.Choice(_KINDS, case_sensitive=False))
@click.argument("folder", metavar="DIR", type=click.Path(readable=False))
@click.option("-m", "--rows", "m", type=_COUNT, help="The rows of A.")
@click.option("-n", "--columns", "--cols", "n", type=_COUNT, help="The columns of A.")
@click.option(
    "--rank", type=_COUNT, help="Of A: by default half its shorter side. For low-rank, of x: by default 2."
)
@click.option("--nonzeros", type=_COUNT, help="The nonzero entries of x.  [default: a tenth of the rank]")
@click.option(
    "--outliers",
    type=_NUMBER,
    help="The corrupted entries of b: by default 5% of A's shorter side. For tomography, lost rays: by default 0.",
)
@click.option("--group-size", type=_COUNT, help="The entries in a group.  [default: 10]")
@click.option(
    "--active-groups", type=_COUNT, help="The nonzero groups.  [default: an entry for every six rows]"
)
@click.option("--shape", type=Value("RxC", values.shape), help="The shape of a low-rank x.  [default: 30x30]")
@click.option("--size", type=_COUNT, help="The pixels along a side of the phantom.  [default: 64]")
@click.option("--angles", type=_COUNT, help="The projections in half a turn.  [default: 180]")
@click.option("--dead-pixels", type=_NUMBER, help="Detector pixels that read 0 at every angle.  [default: 0]")
@click.option(
    "--noise",
    type=Value("LEVEL", values.non_negative),
    help="Add Gaussian noise to b, with this fraction of the standard deviation of Ax.  [default: 0]",
)
@click.option("--complex", "complex_data", is_flag=True, help="Make A, b and x complex.")
@click.option("--seed", type=_NUMBER, help="The same seed and options give the same problem.  [default: 0]")
@click.option("--force", is_flag=True, help="Replace files in DIR even if this command did not make them.")
@quiet_option
def command(kind: str, folder: str, force: bool, quiet: bool, **options: Any) -> None:
    """Write a seeded test problem as DIR/A.h5, DIR/b.npy and DIR/x_true.npy, and show how to solve it.

    A is written a block of rows at a time, so it need not fit in memory. The kinds, with their default sizes:

    \b
      experiment-i   1000 x 500: a sparse x, a rank-deficient A, and large noise outside its range
      experiment-ii  1000 x 500: the same with outliers in b in place of that noise
      group-sparse   300 x 1000: Gaussian measurements of an x with few nonzero groups
      low-rank       464 x 900: Gaussian measurements of a matrix of low rank
      tomography     16560 x 4096, sparse: a parallel-beam scan of a phantom

    \b
    Example:
      gerk generate experiment-ii problem --rows 4000 --columns 2000 --seed 1
    """
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    paths = [os.path.join(folder, name) for name in _FILES]
    with open_workspace(quiet=quiet) as workspace:
        from gerk_cli.problems import kinds
        from gerk_cli.system.scratch import require_space

        _refuse_foreign_options(kind, given)
        with _made(folder):
            _check_targets(paths, force)
            nbytes = kinds.matrix_bytes(kind, given)
            require_space(folder, nbytes, "Free some space, or choose another place or a smaller problem.")
            workspace.observer.begin("drawing the problem")
            problem = kinds.GENERATORS[kind](**given)
            workspace.observer.begin(f"writing {paths[0]}", nbytes)
            _write(problem, paths, _command_line(kind, given), workspace)
    if not quiet:
        click.echo(_report(problem, paths), err=True)


def _flag(name: str) -> str:
    return next(max(option.opts, key=len) for option in command.params if option.name == name)


def _refuse_foreign_options(kind: str, given: dict[str, Any]) -> None:
    from gerk_cli.problems.kinds import defaults

    for name in sorted(given.keys() - defaults(kind).keys()):
        own = ", ".join(map(_flag, defaults(kind)))
        raise InputError(f"{_flag(name)} does not apply to {kind}.\nIts options are {own}.")


def _command_line(kind: str, given: dict[str, Any]) -> str:
    words = ["gerk", "generate", kind, "DIR"]
    for name, value in given.items():
        text = "x".join(map(str, value)) if isinstance(value, tuple) else str(value)
        words += [_flag(name)] if value is True else [_flag(name), text]
    return " ".join(words)


@contextlib.contextmanager
def _made(folder: str) -> Iterator[None]:
    """Makes the folder and its parents, and takes them away again if the work fails."""
    new, path = [], os.path.abspath(folder)
    while not os.path.lexists(path):
        new.append(path)
        path = os.path.dirname(path)
    try:
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"Cannot make the folder {printable(folder)}: {cause}.\nChoose another."
            ) from None
        yield
    except BaseException:
        for path in new:
            with contextlib.suppress(OSError):
                os.rmdir(path)
        raise


def _check_targets(paths: list[str], force: bool) -> None:
    from gerk_cli.problems.files import is_generated

    for path in paths:
        check_writable(path)
    present = [path for path in paths if os.path.exists(path)]
    if present and not force and not is_generated(paths[0]):
        raise InputError(
            f"{printable(present[0])} exists, and is not part of a generated problem.\n"
            "Choose another folder, or give --force to replace it."
        )


def _write(problem: "Problem", paths: list[str], command_line: str, workspace: "Workspace") -> None:
    """No file is replaced until all three are written."""
    from gerk_cli import formats
    from gerk_cli.problems.files import write_matrix

    def wrote(nbytes: int) -> None:
        workspace.observer.advance(nbytes)
        workspace.observer.check()

    with contextlib.ExitStack() as outputs:
        for path, vector in zip(paths[1:], (problem.b, problem.x), strict=True):
            formats.write(outputs.enter_context(atomic_output(path)), ".npy", vector, "b", workspace)
        write_matrix(problem, outputs.enter_context(atomic_output(paths[0])), command_line, wrote)


def _report(problem: "Problem", paths: list[str]) -> str:
    (m, n), (matrix, b, x) = problem.shape, (shlex.quote(printable(path)) for path in paths)
    outliers = f" with {count(len(problem.outliers), 'outlier')}" * bool(len(problem.outliers))
    return (
        f"Wrote {matrix} ({m:,} × {n:,}, {size_text(os.path.getsize(paths[0]))}), {b}{outliers} and {x}. "
        f"To solve it:\n  gerk solve {matrix} {b} {problem.options} --reference {x}"
    )
