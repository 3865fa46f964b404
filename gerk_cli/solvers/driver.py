"""Runs methods and steps for a stage: asks `stopping` when to end, keeps the journal, and reports the progress."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gerk_cli.arrays import Array, ratios
from gerk_cli.operators.operator import LimitReached, Operator
from gerk_cli.solvers import stopping
from gerk_cli.solvers.iterate import Iterate, Method, Record, put, take, within
from gerk_cli.solvers.journal import Journal
from gerk_cli.solvers.report import Report
from gerk_cli.solvers.stopping import Goal

T = TypeVar("T", Record, Iterate)


@dataclass(frozen=True)
class _Block:
    """Where `converge` stands. A round takes the unfinished right-hand sides from a restart to their next end."""

    tag: str
    result: Iterate
    histories: Record
    unfinished: Array
    rhs: Array
    """Those that are still iterating in this round. The rest is theirs alone."""
    current: Iterate
    history: Record

    def record(self) -> Record:
        groups = {"result": self.result.record(), "histories": self.histories}
        groups |= {"current": self.current.record(), "history": self.history}
        flat = {f"{group}.{name}": v for group, record in groups.items() for name, v in record.items()}
        return flat | {"tag": self.tag, "unfinished": self.unfinished, "rhs": self.rhs}

    @staticmethod
    def of(record: Record) -> "_Block":
        result, current = (Iterate.of(within(record, group)) for group in ("result", "current"))
        histories, history = within(record, "histories"), within(record, "history")
        return _Block(record["tag"], result, histories, record["unfinished"], record["rhs"], current, history)

    @staticmethod
    def at(tag: str, start: Iterate, unfinished: Array, histories: Record | None = None) -> "_Block":
        histories = histories or stopping.new_history(start.x)
        current, history = start.restarted().take(unfinished), take(histories, unfinished)
        return _Block(tag, start, histories, unfinished, np.flatnonzero(unfinished), current, history)

    def latest(self) -> Iterate:
        return (
            self.result.put(self.rhs, self.current.replace(recurrences={})) if len(self.rhs) else self.result
        )


class Driver:
    def __init__(self, A: Operator, journal: Journal, report: Report, most_iterations: float) -> None:
        self.A, self.journal, self.report, self.most_iterations = A, journal, report, most_iterations

    def once(self, name: str, compute: Callable[[], T]) -> T:
        """A step. Those within it are forgotten when it is done."""
        if (found := self.journal.get(name)) is None:
            with self.journal.within(name):
                found = compute()
            self.commit(name, found)
        return found

    def repeat(self, name: str, first: T, step: Callable[[T], T], done: Callable[[T], Any]) -> T:
        """A loop of steps, of which the journal keeps the last."""
        state = self.journal.get(name) or first
        while not done(state):
            with self.journal.within(name):
                state = step(state)
            self.commit(name, state)
        return state

    def converge(
        self,
        name: str,
        method: Method,
        b: Array,
        start: Iterate,
        goal: Goal,
        b_norms: Array,
        tag: str = "",
        give_up: float = math.inf,
    ) -> Iterate:
        """Iterates until a verified x meets the goal or has stalled, for each right-hand side.

        It returns early, with the parameter "gave_up", when it expects more than `give_up` iterations. A second call
        goes on from there, and from a restart if `tag`, which names the preconditioner, is another.
        """
        block = self._opened(name, start, tag)
        while block.unfinished.any():
            if not len(block.rhs):
                block = _Block.at(tag, block.result, block.unfinished, block.histories)
            rhs = block.rhs
            iterates = method(b if len(rhs) == len(b) else b[rhs], block.current.replace(rhs=rhs))
            while block.rhs is rhs:
                if block.current.optimality is not None:
                    if (
                        give_up < math.inf
                        and stopping.outlook(block.history, block.current, goal.tol) > give_up
                    ):
                        return (
                            block.latest().replace(fit=None, gradient=None).having(gave_up=block.unfinished)
                        )
                    if self.report.iterations(rhs) >= self.most_iterations:
                        raise LimitReached
                block = self._advanced(name, block, next(iterates, None), goal, b_norms)
        return block.result

    def commit(self, name: str, value: Record | Iterate, show: Callable[[], None] = lambda: None) -> None:
        """Enters a record in the journal, on all ranks or on none, and lets the run write its log and checkpoint."""
        with self.A.comm.together():
            self.A.observer.check()
        show()
        self.journal.set(name, value)
        self.journal.set("/run", self.report.record() | {"passes": self.A.counter.count})
        self.report.flush()

    @contextlib.contextmanager
    def uncounted(self) -> Iterator[None]:
        """For work that a resumed run does again, and that was counted the first time."""
        with self.A.counter.paused():
            yield

    def _opened(self, name: str, start: Iterate, tag: str) -> _Block:
        if (record := self.journal.get(name)) is None:
            block = _Block.at(tag, start.restarted(), np.ones(len(start.x), bool))
            return replace(block, current=block.current.replace(fit=start.fit, gradient=start.gradient))
        block = _Block.of(record)
        # A better preconditioner may see an error that the last one could not, so it measures every x again.
        return block if block.tag == tag else _Block.at(tag, block.latest(), np.ones(len(start.x), bool))

    def _advanced(self, name: str, block: _Block, it: Iterate | None, goal: Goal, b_norms: Array) -> _Block:
        before, rhs = block.current, block.rhs
        if it is None or (before.optimality is not None and not np.isfinite(it.optimality).all()):
            # The method has ended or broken down, so its last iterate stands.
            ended = np.ones(len(rhs), bool) if it is None else ~np.isfinite(it.optimality)
            block = _ended(block, ended, goal)
            self.commit(name, block.record())
            return block
        history, it = stopping.observe(block.history, before.x, it, goal, b_norms[rhs])
        met = goal.met(it, b_norms, rhs)
        block = _ended(
            replace(block, current=it, history=history), met | stopping.stalled(history, it, goal), goal
        )

        def show() -> None:
            residual = None if it.residual is None else ratios(it.residual, b_norms[rhs])
            solved = met & goal.final & (it.fit is not None)
            self.report.show(rhs, it, residual, before.optimality is not None, solved)

        self.commit(name, block.record(), show)
        return block


def _ended(block: _Block, ended: Array, goal: Goal) -> _Block:
    """Moves those that have ended into the result. Unless a pass has verified them, they get another round."""
    if not ended.any():
        return block
    rows, it, history = (
        block.rhs[ended],
        block.current.replace(recurrences={}).take(ended),
        take(block.history, ended),
    )
    unfinished, histories = block.unfinished.copy(), block.histories
    unfinished[rows] = it.fit is None
    if it.fit is None:
        histories = put(histories, rows, stopping.next_round(history, it, goal))
    result, rest = block.result.put(rows, it), ~ended
    return _Block(
        block.tag,
        result,
        histories,
        unfinished,
        block.rhs[rest],
        block.current.take(rest),
        take(block.history, rest),
    )
