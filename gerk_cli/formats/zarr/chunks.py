"""An array's chunks: checked as files, and then read in boxes of whole chunks."""

import itertools
import math
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.foreign import library_errors
from gerk_cli.formats.runs import Run, as_working, damaged, is_number, recut, working_type
from gerk_cli.formats.zarr.frames import unpacks_within
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count, size_text

KIND = "a Zarr store"

_COPIES = 3
"""A box, and its chunks as stored and as decoded."""
_MOST_CHUNKS_A_BOX = 1024
"""The library makes a task for each."""
_SPARSEST, _SURELY_MEANT_BYTES = 1000, 1 << 30
"""A writer leaves out the chunks that hold only the fill value, so a few bytes could state any size."""
_CHUNK_KEY = re.compile(r"c|(c[./])?\d+([./]\d+)*")


class Chunks:
    def __init__(self, array: Any, folder: str, label: str, workspace: Workspace) -> None:
        self._array, self._label, self._workspace = array, label, workspace
        self.shape = tuple(array.shape)
        self.dtype = working_type(array.dtype) if is_number(array.dtype) else array.dtype
        with library_errors(label, KIND):
            self._sides, expected = tuple(array.chunks), _count(array.shape, array.shards or array.chunks)
            description = array.metadata.to_dict()
        if re.search(r"""['"](numcodecs\.)?pickle['"]""", str({**description, "attributes": None})):
            raise InputError(
                f"{label} is encoded as pickles, which are never loaded because they can run code.\n"
                "Save it with another codec."
            )
        self._chunk_bytes = math.prod(self._sides) * array.dtype.itemsize
        self.files = [os.path.join(top, name) for top, _, names in os.walk(folder) for name in names]
        self._unchecked = {
            path for path in self.files if _CHUNK_KEY.fullmatch(path[len(folder) :].lstrip("/"))
        }
        self._folder, self._codec = folder, _last_codec(description)
        self.notes = self._gaps(expected)

    def _gaps(self, expected: int) -> tuple[str, ...]:
        nbytes, stored = math.prod(self.shape) * self.dtype.itemsize, len(self._unchecked)
        if nbytes > _SURELY_MEANT_BYTES and stored * _SPARSEST < expected:
            raise InputError(
                f"{self._label} states {size_text(nbytes)}, but only {stored:,} of its {expected:,} chunks are "
                "stored.\nWrite the rest, or save it as a sparse matrix."
            )
        absent = f"{self._label} lacks {expected - stored:,} of its {count(expected, 'chunk')}"
        return (f"{absent}, which were read as its fill value {self._array.fill_value}.",) * (
            stored < expected
        )

    def boxes(self, max_bytes: int, within: list[range]) -> Iterator[tuple[tuple[int, ...], Array]]:
        """The corner and values of each box, in C order."""
        with self._workspace.borrow(
            f"the chunks of {self._label}", max(0, _COPIES * self._chunk_bytes - max_bytes)
        ):
            sides, room = (
                list(self._sides),
                min(_MOST_CHUNKS_A_BOX, max_bytes // (_COPIES * self._chunk_bytes)),
            )
            for axis in reversed(range(len(sides))):
                chunks = max(1, min(room, -(-self.shape[axis] // sides[axis])))
                sides[axis], room = sides[axis] * chunks, room // chunks
            starts = [
                range(span.start - span.start % chunk, span.stop, side)
                for span, chunk, side in zip(within, self._sides, sides, strict=True)
            ]
            stops = [span.stop + -span.stop % chunk for span, chunk in zip(within, self._sides, strict=True)]
            for corner in itertools.product(*starts):
                box = tuple(map(slice, corner, np.minimum(np.add(corner, sides), stops).tolist()))
                with library_errors(self._label, KIND):
                    self._check_sizes(box)
                    values = np.asarray(self._array[box])
                yield corner, as_working(values)

    def _check_sizes(self, box: tuple[slice, ...]) -> None:
        """The codecs unpack a chunk to whatever size it asks for."""
        # A filter may store wider numbers than the array has, but none wider than complex doubles.
        most = math.prod(self._sides) * 16 + (1 << 20)
        grid = [
            range(part.start // side, part.stop // side) for part, side in zip(box, self._sides, strict=True)
        ]
        for place in itertools.product(*grid):
            path = os.path.join(self._folder, self._array.metadata.encode_chunk_key(place))
            if path in self._unchecked:
                self._workspace.observer.check()
                if not unpacks_within(path, self._codec, most):
                    raise damaged(
                        self._label, f"its chunk {os.path.basename(path)} unpacks to more than a chunk holds"
                    )
                self._unchecked.remove(path)


def _count(shape: tuple[int, ...], sides: tuple[int, ...]) -> int:
    return math.prod(-(-length // side) for length, side in zip(shape, sides, strict=True))


def _last_codec(description: dict[str, Any]) -> str:
    """The name of the one whose output starts the file of a chunk."""
    if description["zarr_format"] == 2:
        return str((description.get("compressor") or {}).get("id"))
    names = [codec["name"].removeprefix("numcodecs.") for codec in description["codecs"]]
    return str([name for name in names if name != "crc32c"][-1])


class ChunkRun(Run):
    """An array of one axis."""

    seeks = True

    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self.dtype, self.length = chunks, chunks.dtype, chunks.shape[0]

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        boxes = self._chunks.boxes(_COPIES * step * self.dtype.itemsize, [range(start, stop)])
        return recut((values[max(0, start - at) : stop - at] for (at,), values in boxes), step)
