"""Turns the options into a solver's settings, reading the small files that they name."""

from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.options import rules
from gerk_cli.options.table import Request, flag
from gerk_cli.run.inputs import Inputs, mismatch, spec_of
from gerk_cli.solvers.contract import Settings
from gerk_cli.wording import count

_AS_GIVEN = ("method", "g", "sampling", "step", "seed", "stop", "tol", "max_iter", "max_passes", "refit")
_AUTOMATIC = ("eps", "tau", "row_block", "col_block", "noise")


def make_settings(request: Request, inputs: Inputs, label: str, n: int) -> Settings:
    """For a matrix of `n` columns, which messages call `label`."""
    columns = f"{label} has {count(n, 'column')}"
    lower, upper = rules.bounds(request)
    f = ObjectiveSpec(
        request["f"],
        lam=request.unless_auto("lam"),
        eps=request.unless_auto("f_eps"),
        tau=request.unless_auto("f_tau"),
        groups=_groups(request["groups"], inputs, columns, n) if "groups" in request else None,
        shape=_shape(request["shape"], columns, n) if "shape" in request else None,
        lower=lower,
        upper=upper,
    )
    return Settings(
        f=f,
        row_probs=_probabilities(request, "row_probs", inputs),
        col_probs=_probabilities(request, "col_probs", inputs),
        timed="max_time" in request,
        noise_auto=request["noise"] == "auto",
        damp=request["damp"] or 0.0,
        **{name: request[name] for name in _AS_GIVEN},
        **{name: request.unless_auto(name) for name in _AUTOMATIC},
    )


def _shape(shape: tuple[int, int], columns: str, n: int) -> tuple[int, int]:
    if shape[0] * shape[1] != n:
        raise InputError(
            f"--shape {shape[0]}x{shape[1]} has {count(shape[0] * shape[1], 'entry', 'entries')}, but {columns}.\n"
            f"Give rows and columns whose product is {n:,}."
        )
    return shape


def _groups(given: Any, inputs: Inputs, columns: str, n: int) -> Array:
    if isinstance(given, int):
        if n % given:
            raise InputError(
                f"{columns}, which cannot be cut into groups of {given:,}.\n"
                f"Give --groups a size that divides {n:,}, or a file with one label for each column."
            )
        return np.arange(n) // given
    if (spec := spec_of(given)) is not None:
        from gerk_cli.formats.text.labels import read_labels

        groups, notes = read_labels(spec, inputs.workspace, n)
        inputs.remarks += notes
        return groups
    if isinstance(given, list | tuple | np.ndarray) and np.asarray(given).dtype.kind in "USO":
        given = np.unique(np.asarray(given, str), return_inverse=True)[1]
    source = inputs.open(given, "groups", n)
    if source.shape != (n, 1):
        raise mismatch(source, columns, "Give --groups one label for each column of A.")
    # Whole numbers are read as they are, since float64 would merge long labels.
    labels = inputs.read(source, dtype=source.dtype)[0]
    return np.unique(labels, return_inverse=True)[1]


def _probabilities(request: Request, name: str, inputs: Inputs) -> Array | None:
    if name not in request:
        return None
    source = inputs.open(request[name], name)
    values = inputs.read_non_negative(source, "probabilities")
    if not values.any():
        raise InputError(
            f"{source.label} has no value above 0.\nGive {flag(name)} a block that can be drawn."
        )
    return values
