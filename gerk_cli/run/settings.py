"""Turns the options into a solver's settings, reading the small files that they name."""

import math

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.options.table import Request, flag
from gerk_cli.run.basis import count_unknowns, read_basis, read_groups
from gerk_cli.run.constraints import read_constraints
from gerk_cli.run.inputs import Inputs, require_non_negative
from gerk_cli.run.outline import Outline
from gerk_cli.solvers.contract import Settings
from gerk_cli.wording import count

_AS_GIVEN = (
    "method", "g", "sampling", "step", "seed", "stop", "tol", "max_iter", "max_passes", "refit", "intercept",
    "standardize", "real", "order", "missing",
)  # fmt: skip
_AUTOMATIC = ("eps", "tau", "row_block", "col_block", "noise", "alpha")


def make_settings(outline: Outline) -> Settings:
    request, inputs = outline.request, outline.inputs
    shape, basis = _shape(outline), read_basis(outline)
    f = ObjectiveSpec(
        request["f"],
        lam=request.unless_auto("lam"),
        eps=request.unless_auto("f_eps"),
        tau=request.unless_auto("f_tau"),
        groups=_groups(outline, count_unknowns(outline, basis)) if "groups" in request else None,
        shape=shape,
        **read_constraints(outline),
    )
    return Settings(
        f=f,
        row_probs=_probabilities(request, "row_probs", inputs),
        col_probs=_probabilities(request, "col_probs", inputs),
        timed="max_time" in request,
        noise_auto=request["noise"] == "auto",
        alpha_auto=request["alpha"] == "auto",
        damp=request["damp"] or 0.0,
        folds=request["folds"] if outline.folds is None else inputs.read(outline.folds, dtype=np.int64)[0],
        basis=basis,
        path="path" in request,
        std_errors="std_errors" in request,
        **{name: request[name] for name in _AS_GIVEN},
        **{name: request.unless_auto(name) for name in _AUTOMATIC},
    )


def _shape(outline: Outline) -> tuple[int, ...] | None:
    """An array in column-major order is one in row-major order with its axes reversed."""
    shape, n = outline.x_shape, outline.n
    if shape and math.prod(shape) != n:
        raise InputError(
            f"--shape {'x'.join(map(str, shape))} has {count(math.prod(shape), 'entry', 'entries')}, but "
            f"{outline.label} has {count(n, 'column')}.\nGive lengths whose product is {n:,}."
        )
    if outline.request["f"] == "nuclear" and len(shape or ()) != 2:
        raise InputError("--f nuclear needs the shape of x as a matrix.\nGive --shape RxC, such as 64x48.")
    return shape[::-1] if shape and outline.request["order"] == "f" else shape


def _groups(outline: Outline, n: int) -> Array:
    """For the n entries that f acts on."""
    given, owner = outline.request["groups"], outline.label if n == outline.n else "The basis"
    if not isinstance(given, int):
        if n != outline.n:
            return read_groups(outline, n)
        return outline.inputs.read(outline.groups(given), dtype=np.int64)[0]
    if n % given:
        raise InputError(
            f"{owner} has {count(n, 'column')}, which cannot be cut into groups of {given:,}.\n"
            f"Give --groups a size that divides {n:,}, or a file with one label for each column."
        )
    return np.arange(n) // given


def _probabilities(request: Request, name: str, inputs: Inputs) -> Array | None:
    if name not in request:
        return None
    source = inputs.open(request[name], name)
    values = inputs.read(source)[0]
    require_non_negative(values[None], source, "probabilities")
    if not values.any():
        raise InputError(
            f"{source.label} has no value above 0.\nGive {flag(name)} a block that can be drawn."
        )
    return values
