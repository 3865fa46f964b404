"""Where the results of a run go."""

import contextlib
import itertools
import os
from collections.abc import Iterable, Mapping

from gerk_cli import formats
from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.options.table import Request, flag
from gerk_cli.run.atomic import atomic_output, check_writable, is_stream, same_file
from gerk_cli.run.log import LOG_SUFFIXES
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_SUFFIXES = {"output": formats.WRITABLE, "residuals": formats.WRITABLE, "log": LOG_SUFFIXES}
_ARRAY_NAMES = {"output": "x", "residuals": "residuals"}


class Outputs:
    def __init__(self, request: Request) -> None:
        given = {name: request[name] for name in (*_SUFFIXES, "checkpoint")}
        self.paths = {name: path for name, path in given.items() if isinstance(path, str)}

    def check(self, inputs: Iterable[str]) -> None:
        """Raises `InputError` unless each can be written without harm to another, or to an input."""
        inputs = list(inputs)
        for name, path in self.paths.items():
            check_writable(path, inputs)
            _check_kind(name, path)
        for (one, path), (other, other_path) in itertools.combinations(self.paths.items(), 2):
            if _collide(path, other_path):
                place = "standard output" if path == "-" else printable(path)
                raise InputError(
                    f"{flag(one)} and {flag(other)} both go to {place}.\nGive each its own file."
                )

    def write(self, arrays: Mapping[str, Array | None], workspace: Workspace) -> None:
        """Replaces no file before all have been written in full."""
        with contextlib.ExitStack() as staged:
            for name, values in arrays.items():
                if values is not None and (path := self.paths.get(name)):
                    suffix = _suffix(path) if _suffix(path) in formats.WRITABLE else ".txt"
                    partial = staged.enter_context(atomic_output(path))
                    formats.write(partial, suffix, values, _ARRAY_NAMES[name], workspace)


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _collide(one: str, other: str) -> bool:
    one, other = ("/dev/stdout" if path == "-" else path for path in (one, other))
    # Standard output and standard error may well be the same terminal.
    return one == other != os.devnull if is_stream(one) and is_stream(other) else same_file(one, other)


def _check_kind(name: str, path: str) -> None:
    if name == "checkpoint":
        if is_stream(path):
            raise InputError(f"--checkpoint {printable(path)} could not be read back.\nGive it a file.")
    elif not is_stream(path) and _suffix(path) not in _SUFFIXES[name]:
        raise InputError(
            f"{flag(name)} {printable(path)} has no suffix that names a format.\n"
            f"End it with one of {', '.join(_SUFFIXES[name])}."
        )
