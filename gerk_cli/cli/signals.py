"""Turns signals into a request to stop."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

from gerk_cli.run import atomic
from gerk_cli.run.monitor import Monitor, Signalled
from gerk_cli.system import faults, launch

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGXCPU, signal.SIGINT, signal.SIGHUP)
_GRACE_SECONDS = 1.0


class _Handler:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.first = 0.0

    def request(self, number: int, frame: FrameType | None) -> None:
        atomic.hurried |= number in (signal.SIGTERM, signal.SIGINT) and launch.kills_soon()
        if not self.monitor.signal:
            self.monitor.signal, self.first = number, time.monotonic()
            signal.setitimer(signal.ITIMER_REAL, _GRACE_SECONDS)
        elif number == signal.SIGINT and time.monotonic() - self.first > _GRACE_SECONDS:
            # Launchers and `timeout` send a signal twice at once; a later Ctrl-C is a person who insists.
            raise KeyboardInterrupt

    def insist(self, number: int, frame: FrameType | None) -> None:
        """Breaks a wait that makes no checks, such as for standard input, where no work can be lost."""
        if self.monitor.signal and not self.monitor.solving:
            raise Signalled(self.monitor.signal)


@contextlib.contextmanager
def _watching_compiler(monitor: Monitor) -> Iterator[None]:
    from gerk_cli.compiled import loader

    before, loader.while_compiling = loader.while_compiling, monitor.check
    try:
        yield
    finally:
        loader.while_compiling = before


@contextlib.contextmanager
def handled(monitor: Monitor, breaks_waits: bool = True) -> Iterator[None]:
    """Loads NumPy. An MPI rank must not break a wait, since it may be in the middle of a collective call."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    faults.permit()
    handler = _Handler(monitor)
    nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    numbers = [number for number in _SIGNALS if not (nohup and number == signal.SIGHUP)]
    before = {number: signal.signal(number, handler.request) for number in numbers}
    before[signal.SIGALRM] = signal.signal(signal.SIGALRM, handler.insist if breaks_waits else signal.SIG_IGN)
    try:
        with _watching_compiler(monitor):
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, previous in before.items():
            # A repeat of the signal must not kill a process that is about to report the first.
            signal.signal(number, signal.SIG_IGN if monitor.signal else previous)
