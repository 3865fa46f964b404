"""Starts every thread of gerk. Where the system refuses one, the caller does its work, with the same result."""

import collections
import contextlib
import contextvars
import itertools
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

T = TypeVar("T")
R = TypeVar("R")


def start(work: Callable[[], object]) -> threading.Thread | None:
    """A running daemon thread with the caller's `np.errstate`, or None if the system refuses it."""
    thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
    try:
        thread.start()
    except RuntimeError:
        return None
    return thread


def obtainable(wanted: int) -> int:
    """How many of so many further threads the system lets run at once."""
    release = threading.Event()
    try:
        threads = list(itertools.takewhile(bool, (start(release.wait) for _ in range(wanted))))
    finally:
        release.set()
    for thread in filter(None, threads):
        thread.join()
    return len(threads)


class Job(Generic[R]):
    """A call that one thread makes and another waits for."""

    def __init__(self, work: Callable[[], R]) -> None:
        self._work: Callable[[], R] | None = work
        self._error: BaseException | None = None
        self.done = threading.Event()

    def run(self) -> None:
        work, self._work = self._work, None
        assert work is not None
        try:
            self._value = work()
        except BaseException as error:
            self._error = error
        self.done.set()

    def result(self) -> R:
        """Waits for the call, and returns or raises what it did."""
        self.done.wait()
        if self._error:
            raise self._error
        return self._value


def in_background(work: Callable[[], R]) -> Job[R]:
    """Starts the call on a thread of its own, or else makes it now."""
    job = Job(work)
    if not start(job.run):
        job.run()
    return job


def deal(items: Sequence[T], workers: int, work: Callable[[int, T], object]) -> None:
    """Calls `work(i % workers, items[i])` for every i, each worker taking its items in order.

    So a sum that is kept for each worker does not depend on timing. The first failure stops all workers.
    """
    failures: list[BaseException] = []

    def run(worker: int) -> None:
        try:
            for i in range(worker, len(items), workers):
                if failures:
                    return
                work(worker, items[i])
        except BaseException as error:
            failures.append(error)

    def launch(worker: int) -> threading.Thread | None:
        return start(lambda: run(worker))

    threads = [None, *map(launch, range(1, min(workers, len(items))))]
    for worker, thread in enumerate(threads):
        if thread is None:
            run(worker)
    for thread in filter(None, threads):
        thread.join()
    if failures:
        raise failures[0]


def in_order(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """`map` on up to `threads` threads. The caller draws the items, at most `threads` ahead of its results."""
    with _pool(threads if threads > 1 else 0) as (waiting, size):
        if not size:
            yield from map(function, items)
            return

        def submit(item: T) -> Job[R]:
            job = Job(lambda: function(item))
            waiting.put(job)
            return job

        jobs: collections.deque[Job[R]] = collections.deque()
        for job in map(submit, items):
            jobs.append(job)
            if len(jobs) > size:
                yield jobs.popleft().result()
        while jobs:
            yield jobs.popleft().result()


@contextlib.contextmanager
def _pool(size: int) -> Iterator[tuple["queue.SimpleQueue[Job | None]", int]]:
    """A queue, and the number of threads that run its jobs until the `with` ends."""
    waiting: queue.SimpleQueue[Job | None] = queue.SimpleQueue()

    def serve() -> None:
        while job := waiting.get():
            job.run()
            del job  # An idle thread must not keep the last result alive.

    threads = [thread for _ in range(size) if (thread := start(serve))]
    try:
        yield waiting, len(threads)
    finally:
        for _ in threads:
            waiting.put(None)
        # A generator that was left unfinished is closed by the collector, on any thread and even at exit.
        if not sys.is_finalizing():
            for thread in threads:
                if thread is not threading.current_thread():
                    thread.join()
