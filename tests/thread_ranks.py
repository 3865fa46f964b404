"""Ranks that are threads of this process, which start far sooner than those of MPI."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gerk_cli.system.communicator import Communicator


class ThreadRank(Communicator):
    def __init__(self, rank, barrier, table):
        self.rank, self.size, self.barrier, self.table = rank, len(table), barrier, table

    def gather(self, value):
        self.table[self.rank] = pickle.dumps(value)
        self.barrier.wait()
        values = list(map(pickle.loads, self.table))
        self.barrier.wait()
        return values

    def sum(self, values):
        return sum(self.gather(values))

    def kth_smallest(self, sizes, k):
        return super().kth_smallest(np.concatenate(self.gather(sizes)), k)

    def exchange(self, parcels):
        return [sent[self.rank] for sent in self.gather(parcels) if self.rank in sent]


def on_ranks(size, work):
    """What `work(comm)` gives on each rank. Raises the failure of the lowest rank that has one of its own."""
    barrier, table = threading.Barrier(size, timeout=120), [None] * size

    def run(rank):
        try:
            return work(ThreadRank(rank, barrier, table))
        except threading.BrokenBarrierError:
            return None
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(size) as pool:
        results = list(pool.map(run, range(size)))
    assert not barrier.broken, "the ranks fell out of step"
    return results
