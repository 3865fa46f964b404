"""A figure with a grid of panels, and its file. No window is ever opened."""

import math
import warnings
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from gerk_cli.wording import printable

_DOTS_AN_INCH = 130
_UNDATED = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, and does not take for a formula."""
    return printable(text).replace("$", r"\$")


def grid(
    panels: int, most_across: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, list[Any]]:
    """Rows as even as they can be. `size` is that of one panel, in inches."""
    down = math.ceil(panels / most_across)
    across = math.ceil(panels / down)
    figure = Figure(figsize=(size[0] * across + 0.6, size[1] * down + 0.4), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **sharing).flat)
    for spare in axes[panels:]:
        spare.remove()
    for panel in axes[:panels]:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelbottom=True, labelleft=True)
    return figure, axes[:panels]


def save(figure: Figure, path: str, suffix: str) -> None:
    """The same figure gives the same bytes."""
    with matplotlib.rc_context({"svg.hashsalt": "gerk", "pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(path, format=suffix[1:], dpi=_DOTS_AN_INCH, metadata=_UNDATED.get(suffix))
