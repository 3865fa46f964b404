"""The state of a reader whose file the ranks divide among them."""

import contextlib
from collections.abc import Iterator

from gerk_cli.system.communicator import Communicator


class Divisible:
    """While a division lasts, `pieces` gives only the `part` of its rank."""

    _dividers: Communicator | None = None

    @contextlib.contextmanager
    def divided(self, comm: Communicator) -> Iterator[None]:
        self._dividers = comm
        try:
            yield
        finally:
            self._dividers = None

    def part(self, length: int, grain: int = 1) -> range:
        """This rank's part of so many things, cut at multiples of `grain`; all of them outside a division."""
        comm, grains = self._dividers or Communicator(), -(-length // grain)
        start, stop = (min(grains * rank // comm.size * grain, length) for rank in (comm.rank, comm.rank + 1))
        return range(start, stop)
