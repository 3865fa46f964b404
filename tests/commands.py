"""Runs gerk's command line: in this process where that is enough, and as a real one where it is not."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

from gerk_cli.cli import main

ROOT = Path(__file__).resolve().parents[1]
GERK = [sys.executable, "-m", "gerk_cli"]
PATIENCE = 120
"""Seconds after which a process is taken to hang."""

# Under nohup or in the background these are ignored, which gerk would inherit and respect. A handler is not inherited.
for number in (signal.SIGHUP, signal.SIGINT):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *arguments: None)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def invoke(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), mock.patch.dict(os.environ):
        code = main.run([str(argument) for argument in arguments])
    return Outcome(code, out.getvalue(), err.getvalue())


def environment(changes=None):
    """This checkout's gerk, and the programs of this interpreter. A change to None removes the variable."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    merged = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)} | (changes or {})
    return {name: str(value) for name, value in merged.items() if value is not None}


def start(*arguments, launcher=(), env=None, **settings):
    settings = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | settings
    command = [*launcher, *GERK, *map(str, arguments)]
    return subprocess.Popen(command, env=environment(env), **settings)


def finish(process, stdin=None):
    try:
        streams = process.communicate(stdin, timeout=PATIENCE)
    finally:
        process.kill()
    return subprocess.CompletedProcess(
        process.args, process.returncode, *((s or b"").decode() for s in streams)
    )


def gerk(*arguments, stdin=None, **settings):
    """`stdin` is bytes to pipe in."""
    return finish(
        start(*arguments, **settings, **({} if stdin is None else {"stdin": subprocess.PIPE})), stdin
    )


def shell(script, env=None, **settings):
    return subprocess.run(
        ["bash", "-c", script],
        env=environment(env),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        **settings,
    )


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if process.poll() is not None or time.monotonic() > deadline:
            process.kill()
            raise AssertionError(f"The run never got that far: {finish(process)}")
        time.sleep(0.002)


def ranks(count):
    """The launcher for that many MPI ranks on this host."""
    pytest.importorskip("mpi4py")
    return ["mpiexec", "-launcher", "fork", "-hosts", "localhost", "-n", str(count)]
