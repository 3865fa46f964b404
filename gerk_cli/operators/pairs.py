"""The layout in which a thread holds x and Aᴴw during a sparse pass.

A column's two entries lie side by side, so that one cache miss fetches both. Gaps keep columns that are a power of
two apart, as down an image, from competing for the same place in the cache.
"""

import math

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.pass_kernels import GAP_BITS, RUN_BITS
from gerk_cli.storage.mapping import HUGE_PAGE

_RUN = 1 << RUN_BITS


class Pairs:
    """Lasts from pass to pass, because fresh pages are slow. A large array also gets huge pages."""

    def __init__(self, n: int, dtype: np.dtype) -> None:
        self.dtype, self._whole = dtype, n - n % _RUN
        shape = (n // _RUN + 1, _RUN + (1 << GAP_BITS), 2)
        nbytes = math.prod(shape) * dtype.itemsize
        room = np.empty(nbytes + 2 * HUGE_PAGE * (nbytes > HUGE_PAGE // 2), np.uint8)
        start = -room.ctypes.data % HUGE_PAGE if len(room) > nbytes else 0
        self.values = room[start : start + nbytes].view(dtype).reshape(shape)

    def load(self, x: Array | None) -> Array:
        self.values.fill(0)
        if x is not None:
            self.values[:-1, :_RUN, 0] = x[: self._whole].reshape(-1, _RUN)
            self.values[-1, : len(x) - self._whole, 0] = x[self._whole :]
        return self.values

    def add_to(self, total: Array) -> None:
        total[: self._whole].reshape(-1, _RUN)[:] += self.values[:-1, :_RUN, 1]
        total[self._whole :] += self.values[-1, : len(total) - self._whole, 1]
