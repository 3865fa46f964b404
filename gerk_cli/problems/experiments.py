"""The two experiments of Schöpfer, Lorenz, Tondji and Winkler: a sparse x under a rank-deficient A."""

import math

import numpy as np

from gerk_cli.arrays import Array, norm
from gerk_cli.errors import InputError
from gerk_cli.problems.matrices import Spectral
from gerk_cli.problems.problem import Problem, gaussian_noise, normal, require_at_most

_SMALLEST_SINGULAR_VALUE = 0.001
_CORRUPTION = 5.0


def experiment_i(
    m: int = 1000,
    n: int = 500,
    *,
    rank: int | None = None,
    nonzeros: int | None = None,
    noise: float = 0.0,
    complex_data: bool = False,
    seed: int = 0,
) -> Problem:
    """b is off by a vector orthogonal to range(A), five times as long as Ax."""
    if _rank(m, n, rank) == m:
        raise InputError(
            f"A of rank {m:,} leaves no room for noise outside its range. Raise --rows or lower --rank."
        )
    rng = np.random.default_rng(seed)
    matrix, x = _system(rng, m, n, rank, nonzeros, 100.0, complex_data)
    clean = matrix.times(x)
    outside = matrix.outside_range(normal(rng, (m,), complex_data))
    gaussian, sigma = gaussian_noise(rng, clean, noise)
    b = clean + _CORRUPTION * norm(clean) / norm(outside) * outside + gaussian
    # The residual is mostly outside the range, so it cannot tell the size of the noise inside.
    relaxed = f" --noise {1.5 * sigma * math.sqrt(_rank(m, n, rank)):.3g} --refit" if noise else ""
    return Problem(matrix.row_blocks, b, x, "--f l1" + relaxed, sigma=sigma)


def experiment_ii(
    m: int = 1000,
    n: int = 500,
    *,
    rank: int | None = None,
    nonzeros: int | None = None,
    outliers: int | None = None,
    noise: float = 0.0,
    complex_data: bool = False,
    seed: int = 0,
) -> Problem:
    """A few entries of b are off by five times the largest entry of Ax."""
    outliers = math.ceil(min(m, n) / 20) if outliers is None else outliers
    require_at_most("--outliers", outliers, m, "the number of rows")
    rng = np.random.default_rng(seed)
    matrix, x = _system(rng, m, n, rank, nonzeros, 10.0, complex_data)
    clean = matrix.times(x)
    rows = np.sort(rng.choice(m, outliers, replace=False))
    signs = rng.choice([-1.0, 1.0], (2, outliers))
    directions = (signs[0] + 1j * signs[1]) / math.sqrt(2) if complex_data else signs[0]
    gaussian, sigma = gaussian_noise(rng, clean, noise)
    b = clean + gaussian
    b[rows] += _CORRUPTION * np.abs(clean).max() * directions
    options = "--f l1 --g huber" + (" --noise auto --refit" if noise else "")
    return Problem(matrix.row_blocks, b, x, options, rows, sigma)


def _rank(m: int, n: int, rank: int | None) -> int:
    return max(1, min(m, n) // 2) if rank is None else rank


def _system(
    rng: np.random.Generator,
    m: int,
    n: int,
    rank: int | None,
    nonzeros: int | None,
    largest_value: float,
    complex_data: bool,
) -> tuple[Spectral, Array]:
    rank = _rank(m, n, rank)
    nonzeros = math.ceil(rank / 10) if nonzeros is None else nonzeros
    require_at_most("--rank", rank, min(m, n), "the shorter side of A")
    require_at_most("--nonzeros", nonzeros, n, "the number of columns")
    matrix = Spectral(rng, m, n, rng.uniform(_SMALLEST_SINGULAR_VALUE, largest_value, rank), complex_data)
    x = np.zeros(n, complex if complex_data else float)
    x[rng.choice(n, nonzeros, replace=False)] = normal(rng, (nonzeros,), complex_data)
    return matrix, x
