"""Solutions as stems or as images, a panel for each."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gerk_cli.arrays import Array
from gerk_cli.cli.pictures.canvas import grid, literal
from gerk_cli.errors import InputError
from gerk_cli.wording import count

_MOST_COLUMNS, _MOST_PANELS = 16, 36
_MOST_STEMS, _MOST_HEADS = 4000, 600
_SIGNED = 0.5
"""An image whose least value is below −this times its greatest gets colours that diverge from 0."""

Named = tuple[str, Array]
Span = tuple[float, float] | None


def split(name: str, values: Array, shape: tuple[int, int] | None) -> list[Named]:
    """The vectors or images in a file's matrix. With no shape, a matrix of many columns is an image."""
    rows, columns = values.shape
    if shape is None and columns > _MOST_COLUMNS:
        return [(name, values)]
    if shape == values.shape:
        return [(name, values)]
    if shape is not None and rows != shape[0] * shape[1]:
        held = count(rows, "value") if columns == 1 else f"{rows:,} × {columns:,} values"
        raise InputError(
            f"{name} has {held}, but --shape {shape[0]}x{shape[1]} needs {shape[0] * shape[1]:,}.\n"
            "Give the shape that the solve had, or none."
        )
    names = [f"{name}, column {k + 1}" for k in range(columns)] if columns > 1 else [name]
    return [(title, x.reshape(shape or -1)) for title, x in zip(names, values.T, strict=True)]


def draw_solutions(items: Sequence[Named], span: Span = None) -> Figure:
    if len(items) > _MOST_PANELS:
        raise InputError(f"That makes {len(items):,} panels, and a figure holds {_MOST_PANELS}.\nPlot fewer.")
    if len({x.ndim for _, x in items}) > 1:
        raise InputError(
            "Some of the files hold an image and some a vector.\nGive --shape to draw all as images."
        )
    return (_stems if items[0][1].ndim == 1 else _images)(items, span)


def _stems(items: Sequence[Named], span: Span) -> Figure:
    figure, panels = grid(len(items), 1 + (len(items) > 4) + (len(items) > 12), (7.5, 2.4))
    for panel, (name, x) in zip(panels, items, strict=True):
        parts = {"real": x.real, "imaginary": x.imag} if np.iscomplexobj(x) else {"": x}
        for k, (part, values) in enumerate(parts.items()):
            places = _visible(values)
            crowded = len(places) > _MOST_HEADS
            panel.vlines(places + 1, 0, values[places], color=f"C{k}", lw=0.6 if crowded else 1, label=part)
            if not crowded:
                panel.plot(places + 1, values[places], "os"[k], color=f"C{k}", ms=3)
        panel.axhline(0, color="0.3", lw=0.6)
        title = f"{literal(name)}: {np.count_nonzero(x):,} of {len(x):,} nonzero"
        panel.set(title=title, xlabel="entry", xlim=(0.5 - len(x) / 100, 0.5 + 1.01 * len(x)), ylim=span)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if len(parts) > 1:
            panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _visible(values: Array) -> Array:
    """The nonzero places; of too many to tell apart, those of the extremes in each short stretch."""
    if np.count_nonzero(values) <= _MOST_STEMS:
        return np.flatnonzero(values)
    width = -(-2 * len(values) // _MOST_STEMS)
    stretches = np.pad(values, (0, -len(values) % width)).reshape(-1, width)
    starts = np.arange(len(stretches)) * width
    places = np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))
    return places[stretches.ravel()[places] != 0]


def _images(items: Sequence[Named], span: Span) -> Figure:
    """All share one scale, so that they can be compared."""
    images = [np.abs(x) if np.iscomplexobj(x) else x for _, x in items]
    low, high = span or (min(image.min() for image in images), max(image.max() for image in images))
    scale = {"cmap": "gray", "vmin": low, "vmax": high}
    if not span and high > 0 and low < -_SIGNED * high:
        scale = {"cmap": "RdBu_r", "vmin": -max(high, -low), "vmax": max(high, -low)}
    figure, panels = grid(len(items), 4, (3.4, 3.1) if len(items) > 1 else (5, 4.4))
    for panel, (name, x), image in zip(panels, items, images, strict=True):
        aspect = "equal" if max(x.shape) <= 5 * min(x.shape) else "auto"
        shown = panel.imshow(image, aspect=aspect, **scale)
        panel.set_title(literal(name) + " (modulus)" * np.iscomplexobj(x))
        panel.spines[:].set_visible(True)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    figure.colorbar(shown, ax=panels, shrink=0.85)
    return figure
