import itertools
import threading

import pytest

from gerk_cli.system import threads
from gerk_cli.system.observer import Observer


@pytest.fixture(params=[0, 1, 100], autouse=True)
def granted(request, monkeypatch):
    """The system refuses all threads but this many."""
    count, start = itertools.count(), threading.Thread.start

    def limited(thread):
        if next(count) >= request.param:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", limited)


def test_each_worker_gets_the_same_items_in_the_same_order():
    taken = [[], [], []]
    threads.deal("abcdefgh", 3, lambda worker, item: taken[worker].append(item))
    assert ["".join(items) for items in taken] == ["adg", "beh", "cf"]


def test_results_come_in_order_and_few_items_are_drawn_ahead():
    numbers = itertools.count()
    squares = threads.in_order(lambda k: k * k, numbers, 3)
    assert list(itertools.islice(squares, 20)) == [k * k for k in range(20)]
    squares.close()
    assert next(numbers) <= 23


def test_a_failure_reaches_the_caller_and_leaves_no_thread():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        threads.deal([1, 2, 0, 4], 3, lambda worker, k: 1 / k)
    with pytest.raises(ZeroDivisionError):
        list(threads.in_order(lambda k: 1 / k, [1, 2, 0, 4], 3))
    assert threading.active_count() <= before


def test_a_long_call_gives_its_value_or_its_error():
    assert Observer().wait(lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        Observer().wait(lambda: 1 / 0)
