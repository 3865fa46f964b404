import contextlib
import os
import pty
import re
import select
import time

import pytest
from commands import PATIENCE, finish, start
from systems import slow

from gerk_cli.cli import progress
from gerk_cli.run.forecast import Forecast
from gerk_cli.run.monitor import Monitor
from gerk_cli.solvers.contract import Settings


def on_a_terminal(limit, until, **env):
    """All that the screen gets from a run that is interrupted once `until` has appeared."""
    screen, terminal = pty.openpty()
    env = {"TERM": "xterm", "NO_COLOR": None, "COLUMNS": 120} | env
    process = start("solve", *slow(), "--method", "gerk", "--max-time", limit, stderr=terminal, env=env)
    os.close(terminal)
    text = b""
    with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as stream:
        while select.select([stream], [], [], PATIENCE)[0] and (more := stream.read(4096)):
            text += more
            if until and until in text:
                process.terminate()
    return finish(process).returncode, text.decode()


def test_a_terminal_gets_a_live_view_and_its_cursor_back():
    code, text = on_a_terminal("100s", b"left")
    words = re.sub(r"\x1b\[[0-9;?]*\w", "", text)
    assert code == 75 and all(word in words for word in ("passes", "nonzeros", "left", "Interrupted after"))
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")


def test_no_color_means_no_escape_codes():
    code, text = on_a_terminal("1s", None, NO_COLOR="1")
    assert code == 0 and "Finished after" in text and "\x1b" not in text


def test_elsewhere_progress_is_a_plain_line(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_FIRST_LINE", 0.01)
    monitor, text = Monitor(), ""
    monitor.begin("repacking \x1b[31m.mtx", 200)
    monitor.advance(50)
    with progress.shown(monitor, quiet=False):
        while "\n" not in text:
            time.sleep(0.01)
            text += capsys.readouterr().err
    assert text.startswith("gerk: repacking \\x1b[31m.mtx 25%, ")


def test_the_bar_counts_right_hand_sides_and_not_the_pass():
    monitor = Monitor()
    monitor.count("solving", 2000, 10_000)
    monitor.started -= 10
    monitor.count("solving", 3000, 10_000)
    monitor.count_in_batch(1000)
    monitor.begin("pass", 100)
    task, share, figures = progress._Camera(monitor).picture()
    assert (task, share, figures[0]) == ("solving", 0.4, ("right-hand sides", "4,000 of 10,000"))
    assert monitor.columns.seconds_left(monitor.seconds) == pytest.approx(30, rel=0.2)


@pytest.mark.parametrize(("limits", "left"), [({}, 4), ({"max_passes": 30}, 1), ({"max_iter": 4}, 2)])
def test_the_forecast_is_the_nearest_end(limits, left):
    forecast = Forecast(Settings(**limits), 100)
    assert forecast.seconds_left({"stage": 1, "iteration": 1, "passes": 10, "optimality": 0.1}, 1) == 99
    row = {"stage": 1, "iteration": 2, "passes": 20, "optimality": 0.01}
    assert forecast.seconds_left(row, 2) == pytest.approx(left)
