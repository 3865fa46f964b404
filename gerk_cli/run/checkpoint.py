"""Saves a run now and then, and resumes it if the file belongs to the same problem."""

import contextlib
import hashlib
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.options.table import flag
from gerk_cli.run import checkpoint_file, fingerprint
from gerk_cli.run.batches import Batches
from gerk_cli.run.checkpoint_file import START_ANEW, Saved
from gerk_cli.run.ledger import SHEETS
from gerk_cli.run.log import Log, Mark
from gerk_cli.run.problem import Problem
from gerk_cli.solvers.contract import Settings, Solver, State
from gerk_cli.solvers.migration import from_version_1
from gerk_cli.solvers.solver import DefaultSolver
from gerk_cli.wording import printable

_COSTLY_SECONDS = 5.0
"""A step of this length that leaves a new factor is saved at once."""


def keep_folder(checkpoint: str, scratch: str | None) -> str:
    """Where the repacked copies of A wait for a resumed run."""
    if scratch is None:
        return checkpoint + ".repack"
    name = hashlib.sha256(os.fsencode(os.path.realpath(checkpoint))).hexdigest()[:16]
    return os.path.join(scratch, f"gerk-{name}.repack")


def kept_copies(folder: str) -> list[Path]:
    return list(Path(folder).glob("*-of-*.*"))


def discard_copies(folder: str) -> None:
    """Other ranks may be doing the same."""
    with contextlib.suppress(OSError):
        for path in kept_copies(folder):
            path.unlink(missing_ok=True)
        os.rmdir(folder)


def check_options(path: str, settings: Settings) -> None:
    """What can be refused before A is read."""
    with _opened(path) as saved:
        if saved is None:
            return
        # An option that is newer than the checkpoint had its default.
        earlier = fingerprint.of_options(Settings()) | saved.header["options"]
        for name, value in fingerprint.of_options(settings).items():
            if (before := earlier[name]) != value:
                raise _foreign(
                    saved, f"it was made {_with(name, before)}, and this run is {_with(name, value)}"
                )


class Checkpoint:
    def __init__(
        self, path: str, interval: float, problem: Problem, solver: Solver | Batches, log: Log
    ) -> None:
        self.path, self.interval, self.solver, self.log = path, interval, solver, log
        self.problem = problem
        self.store, self.workspace = problem.operator.store, problem.operator.workspace
        self.identity = {
            "options": fingerprint.of_options(problem.settings),
            "data": fingerprint.of_data(problem),
        }
        self.stamps = fingerprint.of_files(problem)
        self.notes: list[str] = []
        self._saved_at = self._stepped_at = time.monotonic()
        self._fixed: set[str] = set()

    def resume(self) -> float:
        """Restores the solver and the log if there is a file, and gives the seconds that earlier runs took."""
        with _opened(self.path) as saved:
            if len(set(self.workspace.comm.gather(saved is None))) > 1:
                raise InputError(
                    f"Only some ranks see {printable(self.path)}.\nPut it on a shared file system."
                )
            if saved is None:
                return 0.0
            for name, value in self.identity["data"].items():
                if saved.header["data"].get(name) != value:
                    raise _foreign(saved, f"its {name} is not the same")
            self._check_stamps(saved)
            with self.workspace.borrow("the checkpoint", saved.fixed_bytes):
                state = saved.state(self.store.shape[0], self.workspace.comm, self._blank)
        if saved.version == 1 and self.problem.settings.method == "accelerated":
            state = from_version_1(state, self.problem.k)
        self._fixed = _fixed_keys(state)
        self._restore(state)
        self._resume_log(saved)
        return float(saved.header["seconds"])

    def _blank(self, key: str, shape: tuple[int, ...], dtype: Any) -> Array:
        if isinstance(self.solver, Batches) and key.startswith(f"ledger.{SHEETS}"):
            return self.solver.ledger.blank(shape, dtype)
        return np.empty(shape, dtype)

    def _restore(self, state: State) -> None:
        """Between a run in batches and one that is not, as another --memory may make it, only x carries over."""
        if ("batches.current" in state) == self.problem.batched:
            self.solver.restore(state)
            return
        assert isinstance(self.solver, Batches | DefaultSolver)
        if self.problem.batched and "run:x" in state:
            self.solver.start_from(state["run:x"])
        elif (x := state.get(f"ledger.{SHEETS}x")) is not None:
            self.solver.start_from(np.nan_to_num(np.ascontiguousarray(x.T)))

    def _check_stamps(self, saved: Saved) -> None:
        """An edit in place may lie in the rows that the sample leaves out."""
        for file, (inode, time_now) in self.stamps.items():
            inode_then, time_then = saved.header["stamps"].get(file, (None, None))
            if inode == inode_then and time_now != time_then:
                raise InputError(
                    f"{printable(file)} has been written to since the checkpoint {saved.label} was made.\n"
                    f"{START_ANEW} If A itself is unchanged, set its time back with "
                    f"`touch -d @{time_then // 10**9}.{time_then % 10**9:09}`."
                )

    def _resume_log(self, saved: Saved) -> None:
        self.notes.append(
            f"Resumed from {saved.label} after {self.problem.operator.counter.count:,.4g} passes."
        )
        if not self.log.resume(Mark(*saved.header["log"])):
            self.notes.append("The log is not the one that the checkpoint was made with, so it starts anew.")

    def save_if_due(self, seconds: float) -> None:
        now = time.monotonic()
        comm, step, self._stepped_at = self.workspace.comm, now - self._stepped_at, now
        urge = comm.largest(2.0 if now - self._saved_at >= self.interval else float(step >= _COSTLY_SECONDS))
        if urge == 2 or (urge and _fixed_keys(self.solver.state()) - self._fixed):
            self.save(seconds)

    def save(self, seconds: float) -> None:
        state = self.solver.state()
        facts = self.identity | {"stamps": self.stamps, "seconds": seconds, "log": self.log.mark()}
        checkpoint_file.write(self.path, facts, state, self.store.shape[0], self.workspace.comm)
        self.log.bind()
        self._fixed = _fixed_keys(state)
        self._saved_at = self._stepped_at = time.monotonic()


@contextlib.contextmanager
def _opened(path: str) -> Iterator[Saved | None]:
    # A file that is mounted into a container must exist before the first run.
    if not os.path.exists(path) or not os.path.getsize(path):
        yield None
        return
    if not os.access(path, os.R_OK):
        raise InputError(f"The checkpoint {printable(path)} cannot be read.\nCheck its permissions.")
    with open(path, "rb") as file:
        yield Saved(file, path)


def _fixed_keys(state: State) -> set[str]:
    return {key for key, value in state.items() if key.startswith("fixed/") and value is not None}


def _with(name: str, value: Any) -> str:
    if value is None or value is False or value in (float("inf"), float("-inf")):
        return f"without {flag(name)}"
    return f"with {flag(name)}" + ("" if value is True else f" {printable(str(value))}")


def _foreign(saved: Saved, difference: str) -> InputError:
    return InputError(f"The checkpoint {saved.label} belongs to another problem: {difference}.\n{START_ANEW}")
