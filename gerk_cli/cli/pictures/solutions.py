"""Reads solutions, and decides which vectors, images or volumes they hold."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from gerk_cli.arrays import Array
from gerk_cli.cli.pictures.images import draw_images
from gerk_cli.cli.pictures.panel import Panel, Span
from gerk_cli.cli.pictures.stems import draw_stems
from gerk_cli.errors import InputError
from gerk_cli.formats.dense import shape_text
from gerk_cli.run.inputs import Inputs
from gerk_cli.run.names import by_columns, counts_rows
from gerk_cli.storage.source import Source
from gerk_cli.storage.views import Flipped
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count

_MOST_COLUMNS, _MOST_PANELS = 16, 36
_ENTRY_BYTES = 64
_KINDS = {1: "a vector", 2: "an image", 3: "a volume"}

Shape = tuple[int, ...]


def read_panels(
    titles: Sequence[str],
    specs: Sequence[str],
    errors: Sequence[str],
    shape: Shape | None,
    workspace: Workspace,
) -> list[Panel]:
    if errors and len(errors) != len(specs):
        given = f"{count(len(errors), 'file')} for {count(len(specs), 'solution')}"
        raise InputError(f"--std-errors gives {given}.\nGive one for each, in their order.")
    panels = []
    with Inputs(workspace) as inputs:
        for at, (title, spec) in enumerate(zip(titles, specs, strict=True)):
            source = inputs.open(spec, "x")
            workspace.claim(source.label, _ENTRY_BYTES * math.prod(source.shape))
            own = _split(title, source, inputs.read(source).T, shape)
            if errors:
                bars = _read_errors(errors[at], source, own, inputs)
                own = [panel._replace(errors=column) for panel, column in zip(own, bars, strict=True)]
            panels += own
    return panels


def draw_solutions(items: Sequence[Panel], span: Span) -> Figure:
    axes = sorted({item.values.ndim for item in items})
    if len(axes) > 1:
        raise InputError(
            f"Some of the files hold {_KINDS[axes[1]]} and some {_KINDS[axes[0]]}.\nGive --shape to draw all alike."
        )
    if (panels := len(items) * (3 if axes == [3] else 1)) > _MOST_PANELS:
        raise InputError(f"That makes {panels:,} panels, and a figure holds {_MOST_PANELS}.\nPlot fewer.")
    return (draw_stems if axes == [1] else draw_images)(items, span)


def _split(title: str, source: Source, matrix: Array, shape: Shape | None) -> list[Panel]:
    """A panel for the whole array, or for each place along its last axis."""
    values = matrix.reshape(source.axes or source.shape)
    shape = tuple(length for length in shape or _own_shape(values) if length > 1) or (1,)
    if len(shape) > len(_KINDS):
        raise InputError(
            f"{title} would have {len(shape)} axes, and a picture shows three at most.\nGive --shape with fewer."
        )
    rows, columns = _names(source.row_names), _names(source.column_names)
    if values.shape == shape:
        return [Panel(title, values, (rows, columns))]
    if values.shape == (1, *shape):
        return [Panel(title, values[0], (columns, None))]
    sides = values.shape[-1]
    if values.shape[:-1] not in (shape, (math.prod(shape),)):
        held = count(len(values), "value") if sides == 1 else f"{shape_text(values.shape)} values"
        raise InputError(
            f"{title} has {held}, but --shape {'x'.join(map(str, shape))} needs {math.prod(shape):,}.\n"
            "Give the shape that the solve had, or none."
        )
    endings = (
        [f", {name}" for name in columns or (f"column {k + 1}" for k in range(sides))] if sides > 1 else [""]
    )
    names = (rows if len(shape) == 1 else None, None)
    return [Panel(title + ending, values[..., k].reshape(shape), names) for k, ending in enumerate(endings)]


def _own_shape(values: Array) -> Shape:
    """A short last axis of a matrix, or a fourth axis, counts right-hand sides."""
    counts_sides = values.ndim > 3 or (values.ndim == 2 and values.shape[1] <= _MOST_COLUMNS)
    return values.shape[:-1] if counts_sides else values.shape


def _names(names: Sequence[str] | None) -> list[str] | None:
    return None if names is None or counts_rows(names) else list(names)


def _read_errors(spec: str, solution: Source, panels: list[Panel], inputs: Inputs) -> Array:
    """A row for each panel. Where both files have names, they are matched by name."""
    if panels[0].values.ndim > 1:
        raise InputError(
            f"Error bars need a vector, but {solution.label} is drawn as {_KINDS[panels[0].values.ndim]}.\n"
            "Plot the standard errors as a file of their own, or give --shape N for the N rows."
        )
    source = by_columns(inputs.open(spec, "std_errors", solution.shape[0]), Flipped(solution), inputs)
    if source.shape != solution.shape:
        raise InputError(
            f"{source.label} is {shape_text(source.shape)}, but {solution.label} is {shape_text(solution.shape)}.\n"
            "Give the --std-errors of the same solve."
        )
    errors = inputs.read(source, missing=np.nan, infinite=True)
    if np.iscomplexobj(errors) or (errors < 0).any():
        raise InputError(f"{source.label} has values that are negative or complex.\nGive standard errors.")
    return errors
