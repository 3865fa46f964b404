"""Where the results of a run go."""

import contextlib
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gerk_cli import formats
from gerk_cli.arrays import Array
from gerk_cli.errors import InputError, MachineError
from gerk_cli.formats.writing import ALWAYS_NAMED, HOLD_NAMES, check_format, check_shape
from gerk_cli.options.table import Request, flag
from gerk_cli.run.atomic import atomic_output, check_writable, is_stream, rescue, same_file
from gerk_cli.run.inputs import Inputs, Names
from gerk_cli.run.log import LOG_SUFFIXES
from gerk_cli.run.names import counts_rows, hold
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_ARRAY_NAMES = {"output": "x", "residuals": "residuals", "std_errors": "std_errors", "coefficients": "c"}
_SUFFIXES = dict.fromkeys(_ARRAY_NAMES, formats.WRITABLE) | dict.fromkeys(("log", "path"), LOG_SUFFIXES)


class Outputs:
    def __init__(self, request: Request) -> None:
        given = {name: request[name] for name in (*_SUFFIXES, "checkpoint")}
        self.paths = {name: path for name, path in given.items() if isinstance(path, str)}
        self._formats = {name: _format(path) for name, path in self.paths.items() if name in _ARRAY_NAMES}
        self._asked = bool(request["names"])
        self._named = [
            name
            for name, suffix in self._formats.items()
            if suffix in (HOLD_NAMES if self._asked else ALWAYS_NAMED)
        ]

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
        for suffix in self._formats.values():
            check_format(suffix, names=self._asked and not self._named)

    def name(
        self,
        columns: Sequence[str] | None,
        rows: Sequence[str] | None,
        sides: Sequence[str] | None,
        inputs: Inputs,
    ) -> None:
        """Puts into `inputs.names` what the outputs need of the names of A's columns, its rows and b's columns."""
        if not self._named:
            return
        of_x = _held(inputs, "output" in self._named or "std_errors" in self._named, columns)
        of_rows, of_sides = _held(inputs, "residuals" in self._named, rows), _held(inputs, True, sides)
        # A header that only counts would read back as a row.
        of_sides = None if of_sides is None or counts_rows(of_sides) else of_sides
        along = {"output": of_x, "std_errors": of_x, "residuals": of_rows, "coefficients": None}
        inputs.names = {name: (along[name], of_sides) for name in self._named}
        if self._asked and not any(map(any, inputs.names.values())):
            inputs.remarks.append("--names found no names in A or b to write.")

    def check_shapes(self, x: tuple[int, ...], b: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        for name, suffix in self._formats.items():
            check_shape(
                suffix, b if name == "residuals" else x, dtype, _ARRAY_NAMES[name], name in self._named
            )

    def write(
        self,
        arrays: Mapping[str, Array | None],
        workspace: Workspace,
        names: Mapping[str, Names] | None = None,
    ) -> list[str]:
        """Replaces no file before all have been written in full. If that fails, x goes somewhere else.

        `names` is `Inputs.names`. Returns notes on those that had to be changed.
        """
        try:
            return self._write_all(arrays, workspace, names or {})
        except MachineError as error:
            if (x := arrays.get("output")) is not None and (path := self.paths.get("output")):
                rescue(error, path, ".npy", lambda partial: formats.write(partial, ".npy", x, "x", workspace))
            raise

    def _write_all(
        self, arrays: Mapping[str, Array | None], workspace: Workspace, names: Mapping[str, Names]
    ) -> list[str]:
        notes: list[str] = []
        with contextlib.ExitStack() as staged:
            for name, values in arrays.items():
                if values is not None and (path := self.paths.get(name)):
                    partial = staged.enter_context(atomic_output(path))
                    if name == "path":
                        _write_path(partial, values, as_json=_suffix(path) == ".jsonl")
                        continue
                    labels = _fitting(names.get(name, (None, None)), values, is_stream(path))
                    notes += formats.write(
                        partial, _format(path), values, _ARRAY_NAMES[name], workspace, *labels
                    )
        return list(dict.fromkeys(notes))


def _write_path(partial: str, tables: Array, as_json: bool) -> None:
    from gerk_cli.run.path_table import lines

    with open(partial, "w") as file:
        file.writelines(lines(tables, as_json))


def _fitting(names: Names, values: Array, streamed: bool) -> Names:
    """An x in the shape of an image has no use for them. A stream may end in a terminal."""
    rows, columns = names
    height, width = (*values.shape, 1)[:2]
    if values.ndim > 2 or any(
        given and len(given) != size for given, size in ((rows, height), (columns, width))
    ):
        return None, None
    return (_harmless(rows), _harmless(columns)) if streamed else names


def _harmless(names: list[str] | None) -> list[str] | None:
    return names and [name if name.isprintable() else printable(name) for name in names]


def _held(inputs: Inputs, wanted: bool, names: Sequence[str] | None) -> list[str] | None:
    return hold(names, inputs.workspace, inputs) if wanted and names is not None else None


def _format(path: str) -> str:
    return _suffix(path) if _suffix(path) in formats.WRITABLE else ".txt"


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
