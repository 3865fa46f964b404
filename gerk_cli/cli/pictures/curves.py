"""Convergence curves: a panel for each column of the log, and a line for each run and right-hand side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gerk_cli.arrays import Array
from gerk_cli.cli.pictures.canvas import grid, legend, line_styles
from gerk_cli.cli.pictures.logs import Table
from gerk_cli.errors import InputError

_TITLES = {
    "residual": "residual  ‖Ax − b‖ / ‖b‖",
    "misfit_gradient": "misfit gradient (stage 1)",
    "feasibility": "feasibility (stage 2)",
    "error": "error against the reference",
    "nnz": "nonzeros in x",
    "objective": "objective  f(x)",
}
_LINEAR = ("nnz", "objective")
_LOG_SPAN = 10
_MOST_MARKERS = 60


def draw_curves(
    runs: Sequence[tuple[str, Table]], across: str, columns: Sequence[str], log_x: bool
) -> Figure:
    """With no `columns`, those that say something: the measures, and the nonzeros where x is sparse."""
    for column in (across, *columns):
        if not _has(runs, column):
            hint = "Solve with --reference to get it." if column == "error" else "Choose another column."
            raise InputError(f"No log has a value for {column}.\n{hint}")
    columns = list(dict.fromkeys(columns)) or _telling(runs)
    figure, panels = grid(len(columns), 3, (4.2, 3.2) if len(columns) > 1 else (6, 4), sharex=True)
    styles = line_styles(len(runs))
    for panel, column in zip(panels, columns, strict=True):
        curves = [(table[across], table[column]) for _, table in runs]
        _draw_panel(panel, curves, styles, column, log_x)
        panel.set(title=_TITLES[column], xlabel=across + "s" * (across == "iteration"))
    legend(figure, [name for name, _ in runs])
    return figure


def _has(runs: Sequence[tuple[str, Table]], column: str) -> bool:
    return any(np.isfinite(table[column]).any() for _, table in runs)


def _telling(runs: Sequence[tuple[str, Table]]) -> list[str]:
    columns = [column for column in _TITLES if column not in _LINEAR and _has(runs, column)]
    counts = np.concatenate([table["nnz"] for _, table in runs])
    return columns + ["nnz"] * (len(np.unique(counts[counts > 0])) > 1 or not columns)


def _draw_panel(
    panel: Any, curves: list[tuple[Array, Array]], styles: list[dict[str, str]], column: str, log_x: bool
) -> None:
    positive = np.concatenate([y[y > 0] for _, y in curves])
    log_y = column not in _LINEAR and len(positive) > 0 and positive.max() > _LOG_SPAN * positive.min()
    for (x, y), style in zip(curves, styles, strict=True):
        shown = np.isfinite(x) & np.isfinite(y) & ((y > 0) | (not log_y)) & ((x > 0) | (not log_x))
        panel.plot(x[shown], y[shown], marker="o" if shown.sum() <= _MOST_MARKERS else "", ms=3, **style)
    if log_y:
        panel.set_yscale("log")
    if log_x:
        panel.set_xscale("log")
    else:
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if column == "nnz":
        panel.set_ylim(bottom=0)
        panel.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    panel.grid(alpha=0.25)
