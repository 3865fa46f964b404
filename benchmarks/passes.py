"""Times single passes over A.h5 in the current folder, as the command makes them under `--memory 512M`.

With the argument `cold`, the file is dropped from the page cache before each, and plain readings take turns
with the passes.
"""

import json
import statistics
import sys
import time

import numpy as np

from benchmarks.bench import CAP_BYTES, drop_from_cache
from gerk_cli import formats
from gerk_cli.operators.stored import Stored
from gerk_cli.storage.opening import open_store
from gerk_cli.system import faults
from gerk_cli.system.limits import default_threads
from gerk_cli.system.workspace import Workspace

_ROUNDS = 7


def pass_seconds(cold):
    with Workspace(CAP_BYTES, default_threads()) as workspace:
        operator = Stored(open_store(formats.open_source("A.h5", "A", workspace), workspace), workspace)
        x, b = np.ones((1, operator.n)), np.ones((1, operator.m))
        if not cold:
            operator.gradient(x, b)
        return _seconds(lambda: operator.gradient(x, b))


def read_plainly():
    space = bytearray(1 << 20)
    with open("A.h5", "rb", buffering=0) as file:
        while file.readinto(space):
            pass


def _seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main(cold):
    faults.permit()
    timers = {"pass": lambda: pass_seconds(cold)} | ({"read": lambda: _seconds(read_plainly)} if cold else {})
    pass_seconds(cold)
    times = {name: [] for name in timers}
    for _ in range(_ROUNDS):
        for name, timer in timers.items():
            if cold:
                drop_from_cache("A.h5")
            times[name].append(timer())
    print(json.dumps({name: statistics.median(values) for name, values in times.items()}))


if __name__ == "__main__":
    main(sys.argv[1:] == ["cold"])
