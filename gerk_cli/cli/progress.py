"""Shows a run's progress on standard error: live on a terminal, and as an occasional line elsewhere."""

import contextlib
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from gerk_cli.run.monitor import Monitor
from gerk_cli.system import threads
from gerk_cli.wording import printable

_LIVE_AFTER, _LIVE_EVERY = 0.6, 0.2
_FIRST_LINE, _RAREST_LINE = 10.0, 600.0


class Picture(NamedTuple):
    task: str
    share: float | None
    """How much of the task is done, if that is known."""
    figures: list[tuple[str, str]]


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


class _Camera:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.history = deque([(0.0, 0)], maxlen=15)

    def picture(self) -> Picture:
        monitor = self.monitor
        (task, total, start), done, now = monitor.task, monitor.bytes_done, monitor.seconds
        then, done_then = self.history[0]
        self.history.append((now, done))
        rate = (done - done_then) / (now - then)
        share = min((done - start) / total, 1.0) if total else None
        left = monitor.seconds_left
        if not monitor.solving and total and rate:
            left = max(total - (done - start), 0) / rate
        figures = self._row_figures()
        figures += [("GB/s", f"{rate / 1e9:.2f}")] if rate >= 1e7 else []
        if columns := monitor.columns:
            task, share, left = columns.task, columns.done / columns.total, columns.seconds_left(now)
            figures.insert(0, ("right-hand sides", f"{columns.done:,} of {columns.total:,}"))
        figures += [("time", clock(now))] + ([("left", clock(left))] if left is not None else [])
        return Picture("stopping" if monitor.signal else printable(task), share, figures)

    def _row_figures(self) -> list[tuple[str, str]]:
        row = self.monitor.row
        shown = (("stage", "stage", "d"), ("passes", "passes", ",.1f"), ("optimality", "optimality", ".1e"))
        shown_too = (("nonzeros", "nnz", ",d"),)
        return [
            (word, format(row[key], form))
            for word, key, form in shown + shown_too
            if row.get(key) is not None
        ]


def _show_live(camera: _Camera, ended: threading.Event) -> None:
    if ended.wait(_LIVE_AFTER) or not camera.monitor.speaks:
        return
    from gerk_cli.cli.live import LiveView

    with LiveView() as view:
        while not ended.is_set():
            view.show(camera.picture())
            ended.wait(_LIVE_EVERY)


def _show_lines(camera: _Camera, ended: threading.Event) -> None:
    pause = _FIRST_LINE
    while not ended.wait(pause) and camera.monitor.speaks:
        task, share, figures = camera.picture()
        head = task if share in (None, 1) else f"{task} {share:.0%}"
        print(
            f"gerk: {head}, " + ", ".join(" ".join(figure) for figure in figures), file=sys.stderr, flush=True
        )
        pause = min(1.5 * pause, _RAREST_LINE)


def takes_escape_codes() -> bool:
    return sys.stderr.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM", "dumb") != "dumb"


@contextlib.contextmanager
def shown(monitor: Monitor, quiet: bool, data_on_stdout: bool = False) -> Iterator[None]:
    if quiet:
        yield
        return
    # A live view would draw over data that reaches the same screen, directly or through a pager.
    show = _show_live if takes_escape_codes() and not data_on_stdout else _show_lines
    ended = threading.Event()

    def watch() -> None:
        try:
            show(_Camera(monitor), ended)
        except BrokenPipeError:
            monitor.signal = monitor.signal or signal.SIGPIPE
        except OSError:
            pass

    thread = threads.start(watch)
    try:
        yield
    finally:
        ended.set()
        if thread:
            thread.join(2)
