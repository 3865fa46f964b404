"""The convergence log, which is written as the run goes and continued by a resumed run."""

import contextlib
import json
import math
import os
import select
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from gerk_cli.errors import InputError
from gerk_cli.run.atomic import is_stream, open_emptied, open_stream, put_in_place, set_aside, sync, writing

LOG_SUFFIXES = (".csv", ".jsonl")
COLUMNS = (
    "iteration", "passes", "seconds", "stage", "residual", "misfit_gradient", "feasibility", "objective", "nnz",
)  # fmt: skip


class Mark(NamedTuple):
    """How far a log had come, by which a resumed run knows it again."""

    length: int
    checksum: int
    columns: str


def known(value: Any) -> Any:
    """A plain Python value; None for what JSON cannot hold."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Log:
    """An earlier file of the same name is set aside at the first row, and comes back if the run fails."""

    def __init__(
        self, path: str | None, with_error: bool, stopping: Callable[[], bool] = lambda: False
    ) -> None:
        self.path, self._stopping = path, stopping
        self.columns = (*COLUMNS, *["error"] * with_error, "rhs")
        self._as_json = path is not None and path.lower().endswith(".jsonl")
        self._file = None if path is None or is_stream(path) else os.path.realpath(path)
        self._descriptor: int | None = None
        self._length = self._checksum = 0
        self._earlier: str | None = None
        self._binding = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        if self._file and error and not self._binding:
            with contextlib.suppress(OSError):
                if self._earlier:
                    put_in_place(self._earlier, self._file)
                elif self._descriptor is not None and isinstance(error, InputError):
                    os.unlink(self._file)
        else:
            self.bind()

    def resume(self, mark: Mark) -> bool:
        """Goes on after the mark, dropping the rows that will be found again. False if the file is another."""
        if self._file is None:
            return True
        if mark.columns != self._layout or _checksum(self._file, mark.length) != mark.checksum:
            return False
        with writing(self._file):
            self._descriptor = os.open(self._file, os.O_WRONLY | os.O_APPEND)
            os.ftruncate(self._descriptor, mark.length)
        self._length, self._checksum, self._binding = mark.length, mark.checksum, True
        return True

    def write(self, rows: Sequence[Mapping[str, Any]]) -> None:
        """With no rows, it only makes sure that the log exists."""
        if self.path is None:
            return
        with writing(self.path):
            if self._descriptor is None:
                self._open(self.path)
            self._append("".join(self._line(row) for row in rows))

    def mark(self) -> Mark:
        """Syncs the rows so far."""
        if self._file is None:
            return Mark(0, 0, "")
        self.write([])
        with writing(self._file), contextlib.suppress(FileNotFoundError):
            sync(self._file)
        return Mark(self._length, self._checksum, self._layout)

    def bind(self) -> None:
        """From now on this log stays, whatever happens: a checkpoint or an x refers to it."""
        self._binding = True
        if self._earlier:
            with contextlib.suppress(OSError):
                os.unlink(self._earlier)
            self._earlier = None

    @property
    def _layout(self) -> str:
        return ",".join(self.columns) + LOG_SUFFIXES[self._as_json]

    def _open(self, path: str) -> None:
        if self._file is None:
            self._descriptor = open_stream(path)
        else:
            self._earlier = set_aside(self._file)
            self._descriptor = open_emptied(self._file)
        if not self._as_json:
            self._append(",".join(self.columns) + "\n")

    def _line(self, row: Mapping[str, Any]) -> str:
        values = [known(row.get(column)) for column in self.columns]
        if self._as_json:
            return json.dumps(dict(zip(self.columns, values, strict=True))) + "\n"
        return ",".join("" if value is None else repr(value) for value in values) + "\n"

    def _append(self, text: str) -> None:
        assert self._descriptor is not None
        data = rest = text.encode()
        try:
            while rest and (self._file or self._has_room(self._descriptor)):
                rest = rest[os.write(self._descriptor, rest if self._file else rest[: select.PIPE_BUF]) :]
        except OSError:
            if self._file:
                # A full disk must not leave half a row.
                with contextlib.suppress(OSError):
                    os.ftruncate(self._descriptor, self._length)
            raise
        self._length, self._checksum = self._length + len(data), zlib.crc32(data, self._checksum)

    def _has_room(self, pipe: int) -> bool:
        """Waits for a slow reader, such as a pager, but not once the run must stop."""
        while not select.select([], [pipe], [], 0.1)[1]:
            if self._stopping():
                return False
        return True


def _checksum(path: str, length: int) -> int | None:
    """Of the first `length` bytes, if there are that many."""
    checksum = 0
    with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
        while length and (block := file.read(min(length, 1 << 20))):
            checksum, length = zlib.crc32(block, checksum), length - len(block)
    return None if length else checksum
