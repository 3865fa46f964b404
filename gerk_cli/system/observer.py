"""How long work reports its progress and learns that it must stop."""

import contextvars
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Observer:
    """Watches nothing. A run's display and signal handling override the first three methods."""

    def begin(self, task: str, total_bytes: int | None = None) -> None:
        """A piece of long work starts, such as "repacking A.mtx" or "pass"."""

    def advance(self, nbytes: int) -> None:
        """More bytes of that work are done. Any thread may call it."""

    def check(self) -> None:
        """Raises `Interrupted` if the run must stop. Any thread calls it, many times a second."""

    def wait(self, work: Callable[[], T]) -> T:
        """Runs one long library call that releases the GIL, and abandons it if the run must stop."""
        outcome: dict[str, Any] = {}

        def call() -> None:
            try:
                outcome["value"] = work()
            except BaseException as error:
                outcome["error"] = error

        thread = threading.Thread(target=contextvars.copy_context().run, args=(call,), daemon=True)
        thread.start()
        while thread.is_alive():
            thread.join(0.1)
            self.check()
        if "error" in outcome:
            raise outcome["error"]
        return outcome["value"]
