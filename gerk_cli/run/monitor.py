"""What a run shows of itself, and how it is asked to stop."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from gerk_cli.errors import Interrupted
from gerk_cli.system.observer import Observer

T = TypeVar("T")


class Signalled(Interrupted):
    """Its argument is the number of the signal."""


class OutOfTime(Interrupted):
    """The time limit passed in the middle of a step."""


class Count(NamedTuple):
    task: str
    done: int
    total: int
    first: tuple[float, int]
    """The time and the count at which this run took up the task."""
    seconds: float

    def seconds_left(self, now: float) -> float | None:
        then, done_then = self.first
        if self.done == done_then:
            return None
        each = (self.seconds - then) / (self.done - done_then)
        return max(each * (self.total - self.done) - (now - self.seconds), 0.0)


class Monitor(Observer):
    """The run writes its figures here and a display reads them; a signal handler does the reverse."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.signal = 0
        self.deadline = math.inf
        self.saving = False
        """Whether results are being written, which goes on after a signal."""
        self.solving = False
        """Whether there is work to lose, so that a signal must wait for the next `check`."""
        self.may_stop: Callable[[], bool] = lambda: True
        """False where stopping would leave MPI ranks at different steps."""
        self.speaks = True
        """False on all MPI ranks but the first."""
        self.task: tuple[str, int | None, int] = ("starting", None, 0)
        """Its name, its size, and `bytes_done` at its start."""
        self.bytes_done = 0
        self.columns: Count | None = None
        """While right-hand sides are worked through in batches."""
        self._counted = 0
        self.row: dict[str, Any] = {}
        """The last row of the log."""
        self.seconds_left: float | None = None
        self.copy_kept = self.copy_abandoned = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def begin(self, task: str, total_bytes: int | None = None) -> None:
        self.task = (task, total_bytes, self.bytes_done)

    def count(self, task: str, done: int, total: int) -> None:
        before, now = self.columns, self.seconds
        first = before.first if before and before.task == task else (now, done)
        self.columns, self._counted = Count(task, done, total, first, now) if total else None, done

    def count_in_batch(self, done: int) -> None:
        if self.columns:
            self.columns = self.columns._replace(done=self._counted + done, seconds=self.seconds)

    def advance(self, nbytes: int) -> None:
        self.bytes_done += nbytes

    def copy_ended(self, kept: bool) -> None:
        self.copy_kept |= kept
        self.copy_abandoned |= not kept

    def check(self) -> None:
        if self.saving or not self.may_stop():
            return
        if self.signal:
            raise Signalled(self.signal)
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def wait(self, work: Callable[[], T]) -> T:
        self.check()
        return super().wait(work)

    @contextlib.contextmanager
    def undisturbed(self) -> Iterator[None]:
        before, self.saving = self.saving, True
        try:
            yield
        finally:
            self.saving = before
