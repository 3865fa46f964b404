"""Runs that end badly: none loses its result, and none is requeued for ever."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from commands import invoke
from systems import easy, save

from gerk_cli import solve
from gerk_cli.errors import MachineError
from gerk_cli.run import loop
from gerk_cli.run.monitor import Monitor


@pytest.mark.parametrize("doomed", ["output", "checkpoint"])
def test_x_survives_the_loss_of_a_folder(doomed, tmp_path, monkeypatch):
    def run(self, run=loop.Loop.run):
        shutil.rmtree("gone")
        return run(self)

    A, b, x = easy()
    os.mkdir("gone")
    monkeypatch.setattr(loop.Loop, "run", run)
    with pytest.raises(MachineError, match="gone/x.npy"):
        solve(A, b, **{"output": "x.npy", doomed: "gone/x.npy"})
    (written,) = tmp_path.glob("x*.npy")
    assert np.allclose(np.load(written), x, atol=1e-5)


def test_an_empty_file_is_a_place_for_a_checkpoint():
    Path("c").touch()
    assert solve(*easy()[:2], checkpoint="c").status == "converged" and Path("c").stat().st_size


def test_a_default_log_that_cannot_be_made_is_left_out():
    save(A=np.eye(2), b=np.ones(2))
    os.mkdir("x.log.csv")
    done = invoke("solve", "A.npy", "b.npy")
    assert done.code == 0 and "No log is written" in done.err


def stopped_in_a_repack(monkeypatch, *options, number=signal.SIGUSR1):
    def begin(self, task, total_bytes=None, begin=Monitor.begin):
        begin(self, task, total_bytes)
        self.signal = number if task.startswith("repacking") else self.signal

    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "begin", begin)
        patch.setattr(signal, "signal", lambda *arguments: None)
        return invoke("solve", "A.npy", "b.npy", "--checkpoint=c", *options)


@pytest.mark.parametrize(
    ("order", "options", "remedy"), [("F", [], "gerk convert"), ("C", ["--method=gerk"], "--method")]
)
def test_a_job_that_cannot_finish_its_repack_fails_the_second_time(order, options, remedy, monkeypatch):
    A, b, _ = easy()
    save(A=np.asarray(A, order=order), b=b)
    first, second = (stopped_in_a_repack(monkeypatch, *options) for _ in range(2))
    assert (first.code, second.code) == (75, 3) and remedy in second.err and "repacking" in second.err


def test_neither_ctrl_c_nor_a_stop_before_a_good_run_counts(monkeypatch):
    A, b, _ = easy()
    save(A=np.asfortranarray(A), b=b)
    assert [stopped_in_a_repack(monkeypatch, number=signal.SIGINT).code for _ in range(2)] == [130, 130]
    assert stopped_in_a_repack(monkeypatch).code == 75
    assert invoke("solve", "A.npy", "b.npy", "--checkpoint=c").code == 0
    assert stopped_in_a_repack(monkeypatch).code == 75
