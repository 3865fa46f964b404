"""Vectors as stems, or as points with error bars."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gerk_cli.arrays import Array
from gerk_cli.cli.pictures.canvas import grid, literal, name_ticks
from gerk_cli.cli.pictures.panel import Panel, Span

_MOST_STEMS, _MOST_HEADS, _MOST_NAMES = 4000, 600, 48


def draw_stems(items: Sequence[Panel], span: Span) -> Figure:
    height = 3.6 if any(item.names[0] for item in items) else 2.4
    figure, panels = grid(len(items), 1 + (len(items) > 4) + (len(items) > 12), (7.5, height))
    for panel, (name, x, (names, _), errors) in zip(panels, items, strict=True):
        parts = {"real": x.real, "imaginary": x.imag} if np.iscomplexobj(x) else {"": x}
        for k, (part, values) in enumerate(parts.items()):
            if errors is None:
                _stems(panel, values, k, part)
            else:
                _bars(panel, values, errors, k, part, shift=0.3 * (k - (len(parts) - 1) / 2))
        panel.axhline(0, color="0.3", lw=0.6)
        title = f"{np.count_nonzero(x):,} of {len(x):,} nonzero" if errors is None else "± one standard error"
        panel.set(
            title=f"{literal(name)}: {title}", xlim=(0.5 - len(x) / 100, 0.5 + 1.01 * len(x)), ylim=span
        )
        if errors is not None:
            _undetermined(panel, errors)
        if names:
            places = _worth_naming(np.abs(x))
            name_ticks(panel.xaxis, places + 1, (names[at] for at in places.tolist()), rotation=90)
        else:
            panel.set_xlabel("entry")
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _stems(panel: Any, values: Array, k: int, part: str) -> None:
    places = _visible(values)
    crowded = len(places) > _MOST_HEADS
    panel.vlines(places + 1, 0, values[places], color=f"C{k}", lw=0.6 if crowded else 1, label=part)
    if not crowded:
        panel.plot(places + 1, values[places], "os"[k], color=f"C{k}", ms=3)


def _bars(panel: Any, values: Array, errors: Array, k: int, part: str, shift: float) -> None:
    sizes = np.where(np.isfinite(errors), errors, 0)
    places = np.union1d(_visible(values - sizes), _visible(values + sizes))
    at, values, sizes, crowded = places + 1 + shift, values[places], sizes[places], len(places) > _MOST_HEADS
    panel.vlines(at, values - sizes, values + sizes, color=f"C{k}", lw=0.6 if crowded else 1.2)
    panel.plot(at, values, "os"[k], color=f"C{k}", ms=1 if crowded else 3, label=part)


def _undetermined(panel: Any, errors: Array) -> None:
    """An infinite standard error is a grey bar from the bottom to the top."""
    if len(places := _visible(np.isinf(errors) * 1.0)):
        across = panel.get_xaxis_transform()
        panel.vlines(places + 1, 0, 1, transform=across, color="0.8", lw=2, zorder=0, label="undetermined")


def _worth_naming(sizes: Array) -> Array:
    """All places; of too many, the largest entries whose names would not overlap."""
    if len(sizes) <= _MOST_NAMES:
        return np.arange(len(sizes))
    reach, left, places = len(sizes) // _MOST_NAMES, sizes.copy(), []
    while left.max() > 0:
        places.append(at := int(left.argmax()))
        left[max(at - reach, 0) : at + reach + 1] = 0
    return np.array(sorted(places), int)


def _visible(values: Array) -> Array:
    """The nonzero places; of too many to tell apart, those of the extremes in each short stretch."""
    if np.count_nonzero(values) <= _MOST_STEMS:
        return np.flatnonzero(values)
    width = -(-2 * len(values) // _MOST_STEMS)
    stretches = np.pad(values, (0, -len(values) % width)).reshape(-1, width)
    starts = np.arange(len(stretches)) * width
    places = np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))
    return places[stretches.ravel()[places] != 0]
