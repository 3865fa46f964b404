import json
import os
import random
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, finish, gerk, invoke, start, wait_until
from systems import METHODS, log_rows, slow

LOG = Path("x.log.csv")


def log_size():
    return LOG.stat().st_size if LOG.exists() else 0


@pytest.mark.parametrize(
    ("number", "code", "method"),
    [
        (signal.SIGTERM, 75, "accelerated"),
        (signal.SIGUSR1, 75, "gerk"),
        (signal.SIGHUP, 75, "gerk"),
        (signal.SIGXCPU, 75, "accelerated"),
        (signal.SIGINT, 130, "accelerated"),
    ],
)
def test_a_signal_leaves_x_the_log_and_a_checkpoint(number, code, method):
    arguments = ["solve", *slow(), "--method", method, "--checkpoint", "c", "--residuals", "r.npy", "--json"]
    process = start(*arguments, "--max-time", "1h")
    wait_until(lambda: log_size() > 500, process)
    process.send_signal(number)
    stopped = finish(process)
    summary, rows = json.loads(stopped.stdout), log_rows()
    assert (stopped.returncode, summary["status"]) == (code, "interrupted")
    assert np.load("x.npy").shape == (100,) and not Path("r.npy").exists()
    resumed = invoke(*arguments, "--max-iter", summary["iterations"] + 1)
    assert resumed.code == 0 and json.loads(resumed.out)["iterations"] == summary["iterations"] + 1
    assert log_rows()[: len(rows)] == rows


def test_under_open_mpi_a_stop_does_not_wait_for_the_disk(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os; os.fsync = lambda descriptor: os.path.exists('late') and os._exit(137)"
    )
    env = {"OMPI_COMM_WORLD_SIZE": 1, "PYTHONPATH": f"{ROOT}{os.pathsep}{tmp_path}"}
    process = start("solve", *slow(), "--method=gerk", "--checkpoint=c", "--max-time=1h", env=env)
    wait_until(lambda: log_size() > 500, process)
    Path("late").touch()
    process.terminate()
    assert finish(process).returncode == 75 and Path("c").exists() and Path("x.npy").exists()


def test_a_signal_does_not_wait_for_the_compiler(tmp_path):
    cache = tmp_path / "cache"
    options = ["--method=rk", "--row-block=1", "--stop=none", "--max-time=1h"]
    process = start("solve", *slow()[:2], *options, env={"GERK_CACHE_DIR": cache})
    wait_until(cache.exists, process)
    process.terminate()
    assert finish(process).returncode == 75 and Path("x.npy").exists() and not list(cache.iterdir())


def test_a_signal_ends_a_wait_for_standard_input(tmp_path):
    process = start("solve", "-", "b.npy", stdin=subprocess.PIPE)
    # More than a pipe holds, so that the write returns only once gerk is reading.
    process.stdin.write(b"1,2\n" * 100_000)
    process.stdin.flush()
    process.terminate()
    assert process.wait(60) == 75
    assert "no result was written" in finish(process).stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("method", "iterations"), list(zip(METHODS, (300, 60_000), strict=True)))
def test_killed_runs_resume_to_the_same_bits(method, iterations, tmp_path):
    """A checkpoint follows nearly every step, so that many kills fall into the writing of one."""
    arguments = ["solve", *slow(), "--method", method, "--max-iter", iterations, "-q"]
    assert invoke(*arguments, "-o", "whole.npy").code == 0
    arguments += ["--checkpoint", "c", "--checkpoint-every", "1ms"]
    draw, kills, in_writes = random.Random(0), 0, 0
    while kills < (50 if os.environ.get("THOROUGH") else 3):
        before, process = log_size(), start(*arguments)
        wait_until(lambda: log_size() > before or process.poll() is not None, process)  # noqa: B023
        time.sleep(draw.uniform(0, 0.02))
        process.kill()
        if finish(process).returncode == -signal.SIGKILL:
            kills, in_writes = kills + 1, in_writes + any(tmp_path.glob(".c.partial-*"))
        else:
            assert_same_as_whole()
            for name in ("c", "x.npy", LOG):
                os.unlink(name)
    assert gerk(*arguments).returncode == 0
    assert_same_as_whole()
    assert not list(tmp_path.glob(".*"))
    print(f"{kills} kills, {in_writes} of them in a checkpoint write")


def assert_same_as_whole():
    assert Path("x.npy").read_bytes() == Path("whole.npy").read_bytes()
    assert log_rows(LOG, ["seconds"]) == log_rows("whole.log.csv", ["seconds"])
