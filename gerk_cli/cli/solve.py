"""`gerk solve`."""

import gc
import os
import signal
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

import gerk_cli
from gerk_cli.cli import exits, progress, signals, summary
from gerk_cli.cli.main import variable
from gerk_cli.cli.parameters import F, quiet_option, table_option
from gerk_cli.errors import GerkError, InputError
from gerk_cli.options.table import OPTIONS, flag, read_option
from gerk_cli.run import resources
from gerk_cli.run.atomic import check_writable, is_stream, writing
from gerk_cli.run.monitor import Monitor
from gerk_cli.system import launch

if TYPE_CHECKING:
    from gerk_cli.run.result import Result

_INPUT = click.Path(allow_dash=True, readable=False)


def _options(function: F) -> F:
    for name in reversed(OPTIONS):
        function = table_option(name)(function)
    return function


@click.command()
@click.argument("matrix", metavar="A", type=_INPUT)
@click.argument("rhs", metavar="[B]", type=_INPUT, required=False)
@_options
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    envvar="GERK_JSON",
    help="Print the summary as JSON on standard output.",
)
@quiet_option
@click.pass_context
def command(
    context: click.Context, matrix: str, rhs: str | None, as_json: bool, quiet: bool, **options: Any
) -> None:
    """Find the simplest x, by --f, among those that explain B best, by --g.

    An input is PATH, PATH:NAME for one array of several, or - for standard input. B may be left out when A's
    file holds it, and has a column for each right-hand side. Every option has an environment variable, such as
    GERK_MAX_TIME for --max-time.

    \b
    Examples:
      gerk solve A.h5 b.npy --f l1 --g huber
      gerk solve A.mtx.gz b.csv --nonneg -o x.csv
      gerk solve A.h5 b.npy --memory 8G --checkpoint run.ckpt
    """
    monitor = Monitor()
    monitor.speaks = not (options["mpi"] and launch.rank())
    try:
        threads = options["threads"]
        resources.preset_blas_threads(None if threads is None else read_option("threads", threads))
        resources.keep_freed_vectors()
        with signals.handled(monitor, breaks_waits=not options["mpi"]):
            _join_ranks(options["mpi"], monitor)
            shares_screen = _add_files(options, as_json)
            with progress.shown(monitor, quiet, shares_screen):
                solve_system = gerk_cli.solve
                _resume_collection()
                result = solve_system(matrix, rhs, _monitor=monitor, **options)
            code = _report(result, monitor, as_json, quiet)
    except (Exception, KeyboardInterrupt) as error:
        _blame_environment(error, context)
        code = exits.report(error, monitor.speaks)
    context.exit(code)


def _resume_collection() -> None:
    """`main` has paused the garbage collector, which need never look at what the imports made."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def _join_ranks(mpi: bool, monitor: Monitor) -> None:
    """Once MPI has started, no rank can exit before the first has reported an error."""
    if mpi:
        from gerk_cli.system.mpi import world

        monitor.speaks = world(launch.ranks()).rank == 0
    elif launch.ranks() > 1 and launch.rank() == 0:
        click.echo(
            f"Warning: {launch.ranks()} ranks were started without --mpi, so each solves a whole problem by "
            "itself. Give --mpi to share one problem among them.",
            err=True,
        )


def _add_files(options: dict[str, Any], as_json: bool) -> bool:
    """Fills in the default output and log, and tells whether the log flows to standard output meanwhile."""
    if options["output"] is None:
        options["output"] = "x.npy"
    if options["log"] is None and not is_stream(options["output"]):
        options["log"] = _default_log(options["output"])
    on_stdout = [name for name in ("output", "log", "residuals") if options[name] in ("-", "/dev/stdout")]
    if as_json and on_stdout:
        raise InputError(
            f"--json and {flag(on_stdout[0])} both go to standard output.\nGive {flag(on_stdout[0])} a file."
        )
    return "log" in on_stdout


def _default_log(output: str) -> str | None:
    """A file that can be written may lie in a folder that takes no other."""
    log = os.path.splitext(output)[0] + ".log.csv"
    try:
        check_writable(output)
    except GerkError:
        return log
    try:
        check_writable(log)
    except InputError as error:
        if not launch.rank():
            click.echo(f"Warning: {error} No log is written unless --log names one.", err=True)
        return None
    return log


def _report(result: "Result", monitor: Monitor, as_json: bool, quiet: bool) -> int:
    if monitor.signal == signal.SIGPIPE:
        return exits.CLOSED_PIPE
    if monitor.speaks and as_json:
        with writing("-"):
            summary.print_json(result)
    if monitor.speaks and not quiet:
        summary.show(result, brief=as_json)
    return exits.code_of_status(result.status, monitor.signal)


def _blame_environment(error: BaseException, context: click.Context) -> None:
    """An option that the user did not type is hard to find without a hint."""
    if isinstance(error, InputError):
        for name in OPTIONS:
            if (
                context.get_parameter_source(name) is ParameterSource.ENVIRONMENT
                and flag(name) in str(error).split()
            ):
                error.add_note(f"{flag(name)} was set in the environment, as {variable(name)}.")
