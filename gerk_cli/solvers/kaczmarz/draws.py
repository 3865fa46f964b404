"""Which block each iteration uses. It follows from the seed and the number of the iteration alone."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.wording import count

_CHUNK = 1 << 15
"""The draws that one random generator makes."""


class Draws:
    """An endless sequence of the blocks that are `live`. `chances` need not add up to 1."""

    def __init__(self, live: Array, sampling: str, chances: Array | None, seed: tuple[int, int]) -> None:
        self.count = int(np.count_nonzero(live))
        self._blocks = None if self.count == len(live) else np.flatnonzero(live)
        self._sampling, self._seed = sampling, seed
        self._edges = None
        if chances is not None and self.count:
            self._edges = np.cumsum(chances[live] / chances[live].max())
        self._length = _CHUNK + (-_CHUNK % max(self.count, 1) if sampling == "shuffle" else 0)
        self._kept: dict[int, Array] = {}

    def take(self, first: int, number: int) -> Array:
        """The blocks of `number` iterations, from iteration `first` on."""
        chunks = range(first // self._length, (first + number - 1) // self._length + 1)
        self._kept = {c: self._kept[c] if c in self._kept else self._chunk(c) for c in chunks}
        starts = [(c, first - c * self._length) for c in chunks]
        return np.concatenate([self._kept[c][max(start, 0) : start + number] for c, start in starts])

    def _chunk(self, chunk: int) -> Array:
        rng = np.random.default_rng([chunk, *self._seed])
        if self._edges is not None:
            places = self._edges[:-1].searchsorted(rng.random(_CHUNK) * self._edges[-1], side="right")
        elif self._sampling == "cyclic":
            places = np.arange(chunk * _CHUNK, (chunk + 1) * _CHUNK) % self.count
        elif self._sampling == "shuffle":
            rounds = np.tile(np.arange(self.count), (self._length // self.count, 1))
            places = rng.permuted(rounds, axis=1, out=rounds).ravel()
        else:
            places = rng.integers(self.count, size=_CHUNK)
        return places if self._blocks is None else self._blocks[places]


def check_count(given: Array | None, lines: int, size: int, noun: str) -> None:
    """Refuses probabilities that are not one for each block of `size` rows or columns."""
    blocks = -(-lines // size)
    if given is not None and len(given) != blocks:
        raise InputError(
            f"--{noun[:3]}-probs has {count(len(given), 'value')}, but {count(lines, noun)} in blocks of "
            f"{size:,} make {count(blocks, 'block')}.\n"
            f"Give one probability a block, or change --{noun[:3]}-block."
        )


def check_positive(given: Array, live: Array, noun: str) -> None:
    """The method converges only if every block that is not zero can be drawn."""
    usable = np.isfinite(given) & np.where(live, given > 0, given >= 0)
    for block in np.flatnonzero(~usable)[:1].tolist():
        raise InputError(
            f"Value {block + 1:,} of --{noun[:3]}-probs is {given[block]:g}.\n"
            f"Every block of {noun}s that is not all zero needs a positive probability."
        )
