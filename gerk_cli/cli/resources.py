"""The options and the workspace of every command that does long work."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from gerk_cli.cli import progress, signals
from gerk_cli.cli.parameters import F, quiet_option, table_option
from gerk_cli.options.table import read_option
from gerk_cli.run import resources
from gerk_cli.run.monitor import Monitor

if TYPE_CHECKING:
    from gerk_cli.system.workspace import Workspace


def _read(context: click.Context, parameter: click.Parameter, value: Any) -> Any:
    return None if value is None else read_option(str(parameter.name), value)


def resource_options(command: F) -> F:
    """Adds the parameters `memory` (bytes), `threads`, `scratch` and `quiet`. None is the default."""
    command = quiet_option(command)
    for name in ("scratch", "threads", "memory"):
        command = table_option(name, callback=_read)(command)
    return command


@contextlib.contextmanager
def open_workspace(
    memory: int | None = None, threads: int | None = None, scratch: str | None = None, quiet: bool = False
) -> Iterator["Workspace"]:
    """A workspace whose observer shows progress, and raises `Interrupted` after a signal."""
    monitor = Monitor()
    resources.preset_blas_threads(threads)
    if threads:
        resources.limit_loaded_blas(threads)
    with (
        signals.handled(monitor),
        progress.shown(monitor, quiet),
        resources.workspace_for(memory, threads, scratch, monitor) as workspace,
    ):
        yield workspace
