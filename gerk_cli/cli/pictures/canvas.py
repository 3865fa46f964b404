"""A figure with a grid of panels, and its file. No window is ever opened."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gerk_cli.wording import printable

_DOTS_AN_INCH = 130
_UNDATED = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
_COLOURS, _DASHES = 10, ("-", "--", ":", "-.")
_MOST_IN_LEGEND, _LONGEST_TICK = 24, 28
PLAIN_TEXT: Any = {"text.usetex": False, "text.parse_math": True}
"""The settings under which `literal` works, whatever the user's matplotlibrc says."""


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, and does not take for a formula."""
    return printable(text).replace("$", r"\$")


def name_ticks(axis: Any, places: Iterable[int], names: Iterable[str], **style: Any) -> None:
    short = [name if len(name) <= _LONGEST_TICK else name[: _LONGEST_TICK - 1] + "…" for name in names]
    axis.set_ticks(list(places), [literal(name) for name in short], fontsize="small", **style)


def line_styles(lines: int) -> list[Any]:
    return [{"color": f"C{k % _COLOURS}", "ls": _DASHES[k // _COLOURS % len(_DASHES)]} for k in range(lines)]


def legend(figure: Figure, names: Sequence[str]) -> None:
    """Below the panels, for lines drawn with `line_styles`. Too many are left unnamed."""
    if len(names) <= _MOST_IN_LEGEND:
        handles = [Line2D([], [], **style) for style in line_styles(len(names))]
        fitting = max(1, int(figure.get_figwidth() / (0.7 + 0.085 * max(map(len, names)))))
        figure.legend(
            handles, list(map(literal, names)), loc="outside lower center", ncols=fitting, frameon=False
        )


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
