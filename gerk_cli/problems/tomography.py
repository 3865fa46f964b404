"""Parallel-beam tomography: row (angle, detector) of A holds the lengths of that ray inside the pixels."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.problems.problem import Problem, gaussian_noise, require_at_most

# Shepp and Logan's head, in its high-contrast form: density, half axes, centre, tilt in degrees.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)
_SHORTEST_CUT = 1e-9


def phantom(size: int) -> Array:
    """A size × size head with densities from 0 to 1, its top in row 0."""
    centres = (np.arange(size) + 0.5) * 2 / size - 1
    points = centres - 1j * centres[:, None]
    image = np.zeros((size, size))
    for density, width, height, x, y, tilt in _ELLIPSES:
        local = (points - complex(x, y)) * np.exp(-1j * math.radians(tilt))
        image += density * ((local.real / width) ** 2 + (local.imag / height) ** 2 <= 1)
    return np.abs(image.round(12))


def tomography(
    size: int = 64,
    *,
    angles: int = 180,
    noise: float = 0.0,
    dead_pixels: int = 0,
    outliers: int = 0,
    seed: int = 0,
) -> Problem:
    """A scan of the phantom over half a turn. Dead detector pixels read 0 at every angle, and `outliers` rays once."""
    # The detector covers the diagonal. Sharing the parity of `size` keeps rays off the edges of pixels.
    detectors = size + 2 * math.ceil(size * (math.sqrt(2) - 1) / 2)
    offsets = np.arange(detectors) - (detectors - 1) / 2
    shadowed = np.flatnonzero(np.abs(offsets) <= max(0.5, size / 3))
    require_at_most("--dead-pixels", dead_pixels, len(shadowed), "the number of pixels behind the phantom")

    def row_blocks() -> Iterator[Any]:
        return (_projection(size, offsets, math.pi * k / angles) for k in range(angles))

    rng = np.random.default_rng(seed)
    x = phantom(size).ravel()
    clean = np.concatenate([block @ x for block in row_blocks()])
    dead = np.sort(rng.choice(shadowed, dead_pixels, replace=False))
    rows = (detectors * np.arange(angles)[:, None] + dead).ravel()
    gaussian, sigma = gaussian_noise(rng, clean, noise)
    b = clean + gaussian
    crossing = np.setdiff1d(np.flatnonzero(clean), rows)
    require_at_most("--outliers", outliers, len(crossing), "the number of rays through the phantom")
    rows = np.union1d(rows, rng.choice(crossing, outliers, replace=False))
    b[rows] = 0
    options = f"--shape {size}x{size}" + " --g huber" * bool(len(rows))
    if noise or len(rows):
        options += " --f tv --nonneg"
    return Problem(row_blocks, b, x, options, rows, sigma)


def _projection(size: int, offsets: Array, angle: float) -> Any:
    """The rays u cos(angle) + v sin(angle) = offset, with u to the right and v upwards from the centre.

    A steep ray crosses every row of pixels once and cuts at most two pixels in it; a flat one, every column.
    """
    import scipy.sparse

    cos, sin = math.cos(angle), -math.sin(angle)
    steep = abs(cos) >= abs(sin)
    across, along = (cos, sin) if steep else (sin, cos)
    workers: Array = np.arange(size, dtype=np.int32 if size < 1 << 15 else np.int64)
    spread = max(abs(along / across), 1e-300)
    entry = (offsets[:, None] - along * (workers + 0.5 - size / 2)) / across + (size - spread) / 2
    first = np.floor(entry)
    share = np.minimum(first + 1 - entry, spread) / spread
    lengths = np.stack([share, 1 - share], axis=-1) / abs(across)
    cells = np.stack([first, first + 1], axis=-1).astype(workers.dtype)
    cut = (cells >= 0) & (cells < size) & (lengths > _SHORTEST_CUT)
    pixels = workers[:, None] * size + cells if steep else cells * size + workers[:, None]
    pointers = np.concatenate([[0], cut.sum(axis=(1, 2)).cumsum()]).astype(workers.dtype)
    block = scipy.sparse.csr_array((lengths[cut], pixels[cut], pointers), shape=(len(offsets), size * size))
    block.sort_indices()
    return block
