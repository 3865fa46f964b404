"""Images, and volumes as their three middle slices. All share one scale, so that they can be compared."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gerk_cli.arrays import Array
from gerk_cli.cli.pictures.canvas import grid, literal, name_ticks
from gerk_cli.cli.pictures.panel import Panel, Span

_SIGNED = 0.5
"""An image whose least value is below −this times its greatest gets colours that diverge from 0."""
_MOST_NAMES = 22
_MOST_OBLONG = 5


def draw_images(items: Sequence[Panel], span: Span) -> Figure:
    across = 4
    if items[0].values.ndim == 3:
        items, across = [one for volume in items for one in _middle_slices(volume)], 3
    images = [np.abs(item.values) if np.iscomplexobj(item.values) else item.values for item in items]
    scale = _scale(images, span)
    large = len(items) == 1 or any(any(item.names) for item in items)
    width, height = (5, 4.4) if large else (3.4, 3.1)
    if not any(any(item.names) for item in items) and all(2 * len(image) < len(image.T) for image in images):
        width, height = 1.4 * width, height / 2
    figure, panels = grid(len(items), across, (width, height))
    for panel, item, image in zip(panels, items, images, strict=True):
        aspect = "equal" if max(image.shape) <= _MOST_OBLONG * min(image.shape) else "auto"
        shown = panel.imshow(image, aspect=aspect, **scale)
        panel.set_title(literal(item.title) + " (modulus)" * np.iscomplexobj(item.values))
        panel.spines[:].set_visible(True)
        _ticks(panel.yaxis, item.names[0])
        _ticks(panel.xaxis, item.names[1], rotation=90)
    figure.colorbar(shown, ax=panels, shrink=0.85)
    return figure


def _middle_slices(volume: Panel) -> Iterator[Panel]:
    for axis, length in enumerate(volume.values.shape):
        index = ", ".join(str(length // 2) if other == axis else ":" for other in range(3))
        yield Panel(f"{volume.title} [{index}]", volume.values.take(length // 2, axis))


def _scale(images: list[Array], span: Span) -> dict[str, Any]:
    low, high = span or (min(image.min() for image in images), max(image.max() for image in images))
    if not span and high > 0 and low < -_SIGNED * high:
        return {"cmap": "RdBu_r", "vmin": -max(high, -low), "vmax": max(high, -low)}
    return {"cmap": "gray", "vmin": low, "vmax": high}


def _ticks(axis: Any, names: Sequence[str] | None, **style: Any) -> None:
    if names:
        places = range(0, len(names), -(-len(names) // _MOST_NAMES))
        name_ticks(axis, places, (names[at] for at in places), **style)
    else:
        axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
