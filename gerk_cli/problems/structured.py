"""Fewer Gaussian measurements than unknowns, of an x that is group-sparse or a matrix of low rank."""

import math

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.problems.matrices import Gaussian
from gerk_cli.problems.problem import Problem, gaussian_noise, normal, require_at_most


def group_sparse(
    m: int = 300,
    n: int = 1000,
    *,
    group_size: int = 10,
    active_groups: int | None = None,
    noise: float = 0.0,
    complex_data: bool = False,
    seed: int = 0,
) -> Problem:
    """x is zero but for a few groups of consecutive entries; by default, one entry for every six rows."""
    if n % group_size:
        raise InputError(
            f"{n:,} columns do not split into groups of {group_size:,}. Change --columns or --group-size."
        )
    groups = n // group_size
    active = max(1, min(m, n) // (6 * group_size)) if active_groups is None else active_groups
    require_at_most("--active-groups", active, groups, "the number of groups")
    rng = np.random.default_rng(seed)
    x = np.zeros((groups, group_size), complex if complex_data else float)
    x[rng.choice(groups, active, replace=False)] = normal(rng, (active, group_size), complex_data)
    return _measure(rng, m, x.ravel(), noise, f"--f group --groups {group_size}")


def low_rank(
    m: int | None = None,
    shape: tuple[int, int] = (30, 30),
    *,
    rank: int = 2,
    noise: float = 0.0,
    complex_data: bool = False,
    seed: int = 0,
) -> Problem:
    """x is a matrix of low rank in row-major order."""
    require_at_most("--rank", rank, min(shape), "the shorter side of --shape")
    rng = np.random.default_rng(seed)
    x = normal(rng, (shape[0], rank), complex_data) @ normal(rng, (rank, shape[1]), complex_data)
    rows = default_rows(shape, rank) if m is None else m
    return _measure(rng, rows, x.ravel(), noise, f"--f nuclear --shape {shape[0]}x{shape[1]}")


def default_rows(shape: tuple[int, int], rank: int) -> int:
    """Four for each degree of freedom in x."""
    return 4 * rank * (sum(shape) - rank)


def _measure(rng: np.random.Generator, m: int, x: Array, noise: float, options: str) -> Problem:
    matrix = Gaussian(rng, m, len(x), np.iscomplexobj(x))
    clean = matrix.times(x)
    gaussian, sigma = gaussian_noise(rng, clean, noise)
    relaxed = f" --noise {1.1 * sigma * math.sqrt(min(m, len(x))):.3g} --refit" if noise else ""
    return Problem(matrix.row_blocks, clean + gaussian, x, options + relaxed, sigma=sigma)
