"""How long work reports its progress and learns that it must stop."""

from collections.abc import Callable
from typing import TypeVar

from gerk_cli.system.threads import in_background

T = TypeVar("T")

_CHECK_SECONDS = 0.02
"""Well within the quarter of a second that Open MPI leaves between SIGTERM and SIGKILL."""


class Observer:
    """Watches nothing. A run's display and signal handling override all but the last method."""

    def begin(self, task: str, total_bytes: int | None = None) -> None:
        """A piece of long work starts, such as "repacking A.mtx" or "pass"."""

    def advance(self, nbytes: int) -> None:
        """More bytes of that work are done. Any thread may call it."""

    def count(self, task: str, done: int, total: int) -> None:
        """Of the `total` right-hand sides, so many have been through the task. With 0 of 0 it is over."""

    def count_in_batch(self, done: int) -> None:
        """So many more than at the last `count` are done."""

    def check(self) -> None:
        """Raises `Interrupted` if the run must stop. Any thread calls it, many times a second."""

    def copy_ended(self, kept: bool) -> None:
        """A repacked copy that is to outlive the run was finished, or else abandoned."""

    def wait(self, work: Callable[[], T]) -> T:
        """Runs one long library call that releases the GIL, and abandons it if the run must stop."""
        job = in_background(work)
        while True:
            done = job.done.wait(_CHECK_SECONDS)
            self.check()
            if done:
                return job.result()
