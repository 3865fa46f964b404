"""What the trials on real launchers share. They run gerk from this checkout, with the interpreter that runs them."""

import csv
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
GERK = [sys.executable, "-m", "gerk_cli"]
ENDLESS = ["--row-block=10", "--col-block=10", "--stop=none", "--max-time=1h", "--threads=1", "--memory=400M"]
"""With these, a run goes on until it is stopped, and its bits do not depend on the launcher."""
PATIENCE = 150
"""Seconds, more than a job's time limit and the wait before it starts again."""


def enter(folder: Path) -> None:
    """Goes to a new folder that holds A.h5 and b.npy."""
    import h5py

    folder.mkdir()
    os.chdir(folder)
    os.environ["PYTHONPATH"] = str(ROOT)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((600, 300)) * np.logspace(0, -3, 300) @ rng.standard_normal((300, 400))
    with h5py.File("A.h5", "w") as file:
        file["A"] = A
    np.save("b.npy", A @ (rng.random(400) < 0.1) + rng.standard_cauchy(600))


def run(*command: str | Path) -> str:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=PATIENCE)
    if done.returncode:
        sys.exit(f"FAILED with exit code {done.returncode}: {command}\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: waited in vain for {what}")
        time.sleep(0.2)


def check(claim: str, holds: object) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def last_iteration() -> int:
    """By the log; 0 before there is one."""
    if not os.path.exists("x.log.csv"):
        return 0
    with open("x.log.csv", newline="") as file:
        return max((int(row["iteration"]) for row in csv.DictReader(file) if row["rhs"]), default=0)


def same_bits(one: str, other: str) -> bool:
    return Path(one).read_bytes() == Path(other).read_bytes()


def isolate() -> None:
    """Starts this script anew in namespaces of its own, where it has no network but its loopback.

    The kernel ends every process in them when the script ends, however it does.
    """
    if os.getpid() != 1:
        if os.geteuid():
            sys.exit("Run this as root, best in a container or a virtual machine.")
        spaces = ["--net", "--uts", "--ipc", "--pid", "--mount-proc", "--fork", "--kill-child"]
        os.execvp("unshare", ["unshare", *spaces, sys.executable, *sys.argv])
    run("hostname", "localhost")
    run("ip", "link", "set", "lo", "up")
    # glibc resolves no name, nor even an address, on a machine that has only 127.0.0.1.
    run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
