"""The choice of α: the validation error with its spread, and the nonzeros, for each table of `--path`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gerk_cli.cli.pictures.canvas import grid, legend, line_styles
from gerk_cli.cli.pictures.logs import Table

_LOG_SPAN = 10


def draw_paths(runs: Sequence[tuple[str, Table]]) -> Figure:
    figure, (errors, nonzeros) = grid(2, 2, (4.6, 3.4), sharex=True)
    names = []
    for (name, table), style in zip(runs, line_styles(len(runs)), strict=True):
        shown = (table["alpha"] > 0) & np.isfinite(table["alpha"])
        alpha, error, spread, nnz, chosen = (
            table[column][shown]
            for column in ("alpha", "validation_error", "validation_spread", "nnz", "chosen")
        )
        errors.fill_between(alpha, error - spread, error + spread, color=style["color"], alpha=0.2, lw=0)
        for panel, values in ((errors, error), (nonzeros, nnz)):
            panel.plot(alpha, values, marker="o", ms=2.5, **style)
            for best, value in zip(alpha[chosen == 1], values[chosen == 1], strict=True):
                panel.axvline(best, color=style["color"], ls=":", lw=1)
                panel.plot(best, value, "o", ms=8, color=style["color"], mfc="none")
        names.append(name + "".join(f": α = {best:.3g}" for best in alpha[chosen == 1][:1]))
    every = np.concatenate([table["validation_error"] for _, table in runs])
    positive = every[(every > 0) & np.isfinite(every)]
    if len(positive) and positive.max() > _LOG_SPAN * positive.min():
        errors.set(yscale="log", ylim=(positive.min() / 1.5, positive.max() * 1.5))
    errors.set(title="validation error ± its standard error", xlabel="α", xscale="log")
    nonzeros.set(title="nonzeros", xlabel="α", ylim=(0, None))
    nonzeros.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    for panel in (errors, nonzeros):
        panel.grid(alpha=0.25)
    legend(figure, names)
    return figure
