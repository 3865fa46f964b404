"""Times a whole process and finds its peak resident memory."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# Linux counts a parent's memory in the peak of its child, so a small process starts the one that is measured.
_LAUNCHER = """
import os, signal, sys, time
limit, report, *command = sys.argv[1:]
start = time.perf_counter()
child = os.posix_spawnp(command[0], command, os.environ)
signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
signal.setitimer(signal.ITIMER_REAL, float(limit))
_, status, usage = os.wait4(child, 0)
figures = time.perf_counter() - start, usage.ru_maxrss * 1024, os.waitstatus_to_exitcode(status)
os.write(int(report), ("[%f, %d, %d]" % figures).encode())
"""
MOST_RUNS, _ENOUGH_SECONDS = 7, 15.0


@dataclass(frozen=True)
class Run:
    seconds: float
    peak: int | None = None
    passes: float | None = None
    error: float | None = None
    status: str = "converged"
    """As in gerk's summary; or "stopped" at a time limit; or "failed"."""
    figures: dict | None = None
    """The JSON object that it printed."""

    @property
    def solved(self):
        return self.status in ("converged", "finished")


def run_once(command, folder, limit=0.0):
    """`limit` is in seconds, and 0 is none."""
    reader, writer = os.pipe()
    with open(reader) as report:
        with open(writer, "w"):
            done = subprocess.run(
                [sys.executable, "-S", "-c", _LAUNCHER, str(limit), str(writer), *map(str, command)],
                cwd=folder,
                env=_environment(),
                pass_fds=[writer],
                capture_output=True,
                text=True,
            )
        if done.returncode:
            raise RuntimeError(f"Cannot start {command[0]}:\n{done.stderr}")
        seconds, peak, code = json.load(report)
    if limit and seconds >= limit:
        return Run(seconds, peak, status="stopped")
    figures = json.loads(done.stdout) if done.stdout.startswith("{") else {}
    if code and not figures:
        print(f"{' '.join(map(str, command))} exited with {code}:\n{done.stderr}", file=sys.stderr)
    status = figures.get("status", "failed" if code else "converged")
    return Run(seconds, peak, figures.get("passes"), None, status, figures)


def fastest(once, least=1, most=MOST_RUNS):
    """The fastest of a few runs, with the highest peak among them. Long runs are repeated less."""
    runs = [once()]
    while runs[-1].solved and len(runs) < most:
        if len(runs) >= least and sum(run.seconds for run in runs) > _ENOUGH_SECONDS:
            break
        runs.append(once())
    best = min(runs, key=lambda run: (run.solved, run.seconds))
    return replace(best, peak=max(run.peak for run in runs))


def _environment():
    """This interpreter's programs, and no setting that would change gerk's defaults."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith("GERK_") or k == "GERK_CACHE_DIR"}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return kept | {"PATH": path, "PYTHONPATH": str(ROOT)}


def stolen_seconds():
    """The time so far, for each processor, that the host of a virtual machine gave to others."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()
