"""Which method and which preconditioner serve a problem. In each table the first row that applies is taken.

`pipeline.py` follows these tables. Costs are counts of operations, at about 1e11 a second.
"""

import importlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.functions import OBJECTIVES
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners import cholesky, qr, sampled, sparse_factor
from gerk_cli.preconditioners.contract import Candidate
from gerk_cli.preconditioners.dense_factor import DenseFactor
from gerk_cli.preconditioners.row_factor import of_rows
from gerk_cli.solvers.contract import MOST_LOGGED, SMALL_ENTRIES, Settings
from gerk_cli.solvers.problem import Problem


class Row(NamedTuple):
    applies: Callable[[Problem, Settings], Any]
    stage: str
    """A function in `stages`, as `module.name`. Only the module that is needed gets loaded."""

    def __call__(self, *arguments: Any) -> Any:
        module, _, name = self.stage.rpartition(".")
        return getattr(importlib.import_module(f"gerk_cli.solvers.stages.{module}"), name)(*arguments)


# fmt: off
OWN_WEIGHTS = (
    # The whole run, where gaps or weights differ between right-hand sides.
    Row(lambda p, s: small_within_bounds(p, s),                 "bounded.small_systems.with_weights"),
    Row(lambda p, s: linear(s) and is_small(p),                 "many.weighted.solve"),
    Row(lambda p, s: robust_alone(p, s),                        "robust.many_sides.solve"),
    Row(lambda p, s: True,                                      "many.groups.solve"),
)

CHANGES = (
    # Changes of the unknowns. All that apply are made, in this order.
    Row(lambda p, s: s.real,                                    "changes.real.real_unknowns"),
    Row(lambda p, s: s.intercept or s.standardize,              "changes.centring.centred"),
    Row(lambda p, s: s.basis is not None,                       "changes.basis.coefficients"),
)

PROBLEMS = (
    # One problem in place of the two stages.
    Row(lambda p, s: s.f.name == "tv",                          "total_variation.stage.solve"),
    Row(lambda p, s: s.alpha is not None or s.alpha_auto,       "penalised.stage.solve"),
    Row(lambda p, s: s.damp and plain(s) and s.f.name == "l2",  "ridge.solve"),
)

FITS = (
    # Stage 1: the best fit ŷ.
    Row(lambda p, s: s.constant is not None and s.g != "l2",    "changes.centring.fit"),
    Row(lambda p, s: s.f.constrained and s.g == "l2",           "bounded.stage.fit"),
    Row(lambda p, s: s.g != "l2",                               "robust.stage.fit"),
    Row(lambda p, s: p.k > MOST_LOGGED and is_small(p),         "many.unweighted.fit"),
    Row(lambda p, s: True,                                      "least_squares.fit"),
)

SELECTIONS = (
    # Stage 2: the simplest x that gives ŷ.
    Row(lambda p, s: least_norm_within_bounds(s),               "bounded.least_norm.solve"),
    Row(lambda p, s: ridge_within_bounds(s),                    "bounded.ridge.solve"),
    Row(lambda p, s: True,                                      "selection.simplest.solve"),
)
# fmt: on


def first(table: Sequence[Row], problem: Problem) -> Row | None:
    return next((row for row in table if row.applies(problem, problem.settings)), None)


def plain(settings: Settings) -> bool:
    """Whether stage 1 is least squares without constraints."""
    return settings.g == "l2" and not settings.f.constrained


def least_norm_within_bounds(settings: Settings) -> bool:
    return settings.f.constrained and settings.f.name == "l2" and not settings.relaxed


def ridge_within_bounds(settings: Settings) -> bool:
    damped = bool(settings.damp) and settings.stop == "optimality"
    return settings.f.constrained and settings.f.name == "l2" and damped


def small_within_bounds(problem: Problem, settings: Settings) -> bool:
    """Whether the whole run is least squares within constraints, on a small A."""
    changed = first(CHANGES, problem) or settings.penalised or settings.refit
    return settings.g == "l2" and least_norm_within_bounds(settings) and not changed and is_small(problem)


def linear(settings: Settings) -> bool:
    """Whether x is the least-squares solution of least norm, maybe with `--damp` or `--intercept`."""
    chosen = settings.penalised or settings.noise or settings.noise_auto or settings.refit
    changed = settings.real or settings.standardize or settings.basis is not None
    return (
        plain(settings)
        and settings.f.name == "l2"
        and settings.stop == "optimality"
        and not (chosen or changed)
    )


def robust_alone(problem: Problem, settings: Settings) -> bool:
    """Whether the whole run is a compiled robust fit, wherever the rows determine x."""
    changed = first(CHANGES, problem) or settings.penalised or settings.relaxed or settings.refit
    return settings.g != "l2" and not changed and compiles_robust_fits(problem)


def compiles_robust_fits(problem: Problem) -> bool:
    """Whether A is small and real, and the right-hand sides are enough to repay the loading of a kernel."""
    A, settings = problem.A, problem.settings
    many = problem.k > (MOST_LOGGED if problem.weights is None else _FEW_GROUPS)
    simple = not (np.iscomplexobj(problem.b) or A.paired or settings.f.constrained)
    small = A.m * A.n**2 <= _COMPILED_FLOP and is_small(problem)
    if not (many and simple and small and settings.stop == "optimality"):
        return False
    return isinstance(M := problem.preconditioning.M, DenseFactor) and not M.approximate


def is_small(problem: Problem) -> bool:
    """Whether this rank has all of A, and can work on dense copies of it."""
    A = problem.A
    small = A.comm.size == 1 and (A.m + A.n) * A.n <= SMALL_ENTRIES and problem.D.any()
    return bool(small) and not blocks_only(A, problem.settings) and dense_bytes(problem) <= A.workspace.spare


def dense_bytes(problem: Problem) -> int:
    """For ten real copies of a small A with the rows of a damping, and for the chunk of each thread."""
    A, parts = problem.A, problem.b.itemsize // 8
    entries = parts**2 * (A.m + A.n) * (A.n + 1)
    return 8 * (10 + 4 * A.workspace.threads) * entries + (12 << 20)


def seeks_few_columns(problem: Problem) -> bool:
    """Whether to look first among few columns: for a sparse x and a large A that is much wider than tall."""
    A, settings = problem.A, problem.settings
    kind = OBJECTIVES[settings.f.name]
    suits = kind.selective and kind.takes_bounds and not settings.relaxed and not settings.f.constrained
    suits = suits and problem.k == 1 and settings.stop == "optimality"
    return (
        suits
        and A.n >= _WIDE * A.m
        and not A.sparse
        and A.m**2 * A.n > CHEAP_FLOP / 16
        and not blocks_only(A, settings)
    )


CHEAP_FLOP = 1e10
"""A tenth of a second."""
_CHEAP_PASSES = 4
_WIDE = 4
_FEW_GROUPS = 8
_COMPILED_FLOP = 3e7
"""For a larger Gram matrix, BLAS gains more than a compiled solve saves."""
_VECTOR_FLOP, _CALL_FLOP = 1500, 2e7
"""What an iteration spends on each entry of its vectors, and on Python."""
_EVEN = 2.0
"""Column norms within this ratio gain little from scaling."""
_NOISE_RANK = 1e-10
"""Where stage 2 is relaxed, x cannot use a singular value below this share of the largest, and ŷ leaves it out."""


def factors(A: Operator, settings: Settings, spare: int) -> list[Candidate]:
    """From the least reliable on. A run starts with the last that is cheap, and later takes the cheapest that pays."""
    if blocks_only(A, settings):
        return []
    tall, very_tall = A.m >= A.n, A.m >= 3 * sampled.LEAST_OVERSAMPLING * A.n
    square, step = A.m == A.n and not settings.relaxed, iteration_flop(A)
    least = _NOISE_RANK if settings.relaxed else 0.0
    # fmt: off
    table: list[tuple[bool, Callable[[], Candidate | None]]] = [
        (very_tall and not A.sparse,        lambda: sampled.candidate(A, settings.seed, settings.g != "l2")),
        (tall and A.sparse and not square,  lambda: sparse_factor.candidate(A, spare, step, least)),
        (tall,                              lambda: cholesky.candidate(A)),
        (square and A.sparse,               lambda: sparse_factor.square_candidate(A, spare, step)),
        (not tall and A.sparse,             lambda: of_rows(A, sparse_factor.candidate(A, spare, step, least))),
        (not tall and A.comm.size == 1,     lambda: of_rows(A, cholesky.row_candidate(A, spare))),
        (True,                              lambda: qr.candidate(A, spare, least)),
    ]
    # fmt: on
    return [candidate for applies, make in table if applies and (candidate := make())]


def cheap_flop(A: Operator) -> float:
    return max(CHEAP_FLOP, _CHEAP_PASSES * iteration_flop(A))


def iteration_flop(A: Operator) -> float:
    return A.pass_flop + _VECTOR_FLOP * (A.m + A.n) + _CALL_FLOP


def blocks_only(A: Operator, settings: Settings) -> bool:
    """Whether `--row-block` or `--col-block` rules out a factor."""
    return (settings.row_block or A.m) < A.m or (settings.col_block or A.n) < A.n


def unscaled(A: Operator, settings: Settings) -> bool:
    """Whether to iterate without a preconditioner, which keeps x in range(Aᴴ) and so saves stage 2 for `--f l2`."""
    if settings.f.name != "l2" or settings.relaxed or settings.f.constrained or (settings.col_block or 1) > 1:
        return False
    D = A.survey().column_norms
    return A.m < A.n or settings.stop == "residual" or D.max() <= _EVEN * D.min(where=D > 0, initial=D.max())
