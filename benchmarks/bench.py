"""What a case works with: a folder, a scale, and ways to run gerk and its peers there."""

import os
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.processes import MOST_RUNS, fastest, run_once

GERK = [sys.executable, "-m", "gerk_cli"]
CAP = ("--memory", "512M")
CAP_BYTES = 512 << 20
TOLERANCE = 1e-6
"""gerk's default. No peer is asked for a smaller error than this, even where gerk reaches one."""


@dataclass
class Bench:
    folder: Path
    scale: float
    reference: np.ndarray | None = None
    """The x against which errors are measured."""

    def scaled(self, size, power=1.0):
        return max(2, round(size * self.scale**power))

    def settle(self):
        """Leaves the inputs on the disk, and in the page cache as a plain reading leaves them."""
        space = bytearray(4 << 20)
        for path in self.folder.iterdir():
            drop_from_cache(path)
            with open(path, "rb", buffering=0) as file:
                while file.readinto(space):
                    pass

    def gerk(self, *arguments, launcher=(), runs=MOST_RUNS, fresh=(), summary=True):
        """Two runs at least where several are allowed, since the first may compile kernels.

        The files in `fresh` are removed before each run. Without the `summary`, the passes stay unknown.
        """
        command = [*launcher, *GERK, "solve", *arguments, *["--json"] * summary, "-q", "--scratch", "."]
        return fastest(lambda: self._solve(command, fresh=fresh), least=2, most=runs)

    def peer(self, name, *arguments, limit=0.0, runs=MOST_RUNS, module="peers", python=sys.executable):
        command = [python, "-m", f"benchmarks.{module}", name, *arguments]
        return fastest(lambda: self._solve(command, limit), most=runs)

    def peer_as_accurate(self, ours, name, tolerances, limit):
        """The peer at the loosest of its tolerances that matches our error, or else at the last."""
        for tolerance in tolerances:
            run = self.peer(name, tolerance, limit=limit, runs=1)
            if not run.solved or run.error <= self.goal(ours):
                break
        return self.peer(name, tolerance, limit=limit) if run.solved and run.seconds < 15 else run

    def goal(self, ours):
        return max(ours.error or 0.0, TOLERANCE)

    def _solve(self, command, limit=0.0, fresh=()):
        for name in ("x.npy", *fresh):
            (self.folder / name).unlink(missing_ok=True)
        run = run_once(command, self.folder, limit)
        if self.reference is None or not (self.folder / "x.npy").exists():
            return run
        x = np.load(self.folder / "x.npy")
        return replace(run, error=float(np.linalg.norm(x - self.reference) / np.linalg.norm(self.reference)))


def drop_from_cache(path):
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
