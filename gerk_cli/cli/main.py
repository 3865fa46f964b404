"""The `gerk` command, which loads each of its commands only when that is called."""

import gc
import importlib
import os
import sys
from typing import Any, NoReturn

import click
from click.shell_completion import CompletionItem

from gerk_cli.cli import exits

COMMANDS = {
    "solve": "Solve Ax ≈ b, and write x and a convergence log.",
    "info": "Show what a file holds.",
    "convert": "Rewrite a matrix or vector in another format.",
    "generate": "Write a seeded test problem.",
    "plot": "Draw convergence curves or a solution.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command = importlib.import_module(f"gerk_cli.cli.{cmd_name}").command
        command.name = cmd_name
        for option in command.params:
            if isinstance(option, click.Option) and not option.envvar:
                option.envvar = variable(cmd_name + max(option.opts, key=len)[1:])
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [
            CompletionItem(name, help=text) for name, text in COMMANDS.items() if name.startswith(incomplete)
        ]
        return names + click.Command.shell_complete(self, ctx, incomplete)


def variable(flag: str) -> str:
    """The environment variable that stands for an option."""
    return "GERK_" + flag.lstrip("-").replace("-", "_").upper()


@click.group(
    "gerk", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(None, "--version", package_name="gerk-cli", message="gerk %(version)s")
def gerk() -> None:
    """Sparse, low-rank and robust solutions of large linear systems Ax ≈ b stored on disk.

    \b
    Example:
      gerk solve A.h5 b.npy --f l1 --g huber
    """


def run(arguments: list[str]) -> int:
    """Runs one command line to its exit code. click's own `main` would turn Ctrl-C and a closed pipe into 1."""
    try:
        with gerk.make_context("gerk", list(arguments)) as context:
            gerk.invoke(context)
    except click.exceptions.Exit as request:
        return request.exit_code
    except click.ClickException as error:
        error.show()
        return exits.BAD_INPUT
    except (Exception, KeyboardInterrupt) as error:
        return exits.report(error)
    return exits.SOLVED


def _fill_closed_streams() -> None:
    """A file that got the number of a closed standard stream would get its messages too."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    sys.stderr = sys.stderr or open(2, "w", closefd=False)  # noqa: SIM115


def main() -> NoReturn:
    if "_GERK_COMPLETE" in os.environ:
        gerk.main(prog_name="gerk")
    _fill_closed_streams()
    streams: tuple[Any, ...] = (sys.stdout, sys.stderr)
    for stream in streams:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if sys.argv[1:2] != ["solve"] and set(sys.argv[1:2]) <= set(COMMANDS):
        from gerk_cli.run.resources import preset_blas_threads

        # The other commands load NumPy before they read their options.
        preset_blas_threads(None)
    if sys.argv[1:2] == ["solve"]:
        gc.disable()  # Until the solver is loaded: imports leave no garbage, and the search costs 20 ms.
    exits.leave(run(sys.argv[1:]))
