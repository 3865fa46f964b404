"""The table of a case, and its place in the page."""

import math
import os
import platform
import re
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from benchmarks.bench import CAP_BYTES
from benchmarks.processes import Run

_HEAD = ("program", "seconds", "passes", "peak MiB", "error", "result", "target", "met")


@dataclass(frozen=True)
class Row:
    program: str
    run: Run
    result: str = ""
    target: str = ""
    met: bool | None = None

    def cells(self):
        run = self.run
        return (
            self.program + ("" if run.solved else f" ({run.status})"),
            ""
            if math.isnan(run.seconds)
            else f"{run.seconds:.3g}"
            if run.seconds < 100
            else f"{run.seconds:.0f}",
            "" if run.passes is None else f"{run.passes:.3g}" if run.passes < 100 else f"{run.passes:,.0f}",
            "" if run.peak is None else f"{run.peak / 2**20:,.0f}",
            "" if run.error is None else f"{run.error:.0e}".replace("e-0", "e-"),
            self.result,
            self.target,
            {None: "", True: "yes", False: "**no**"}[self.met],
        )


@dataclass(frozen=True)
class Table:
    problem: str
    rows: list[Row]


def slower(program, run, ours, least=None, subject="gerk"):
    """A row for a program that ours must beat by the factor `least`, if that is given."""
    ratio, over = run.seconds / ours.seconds, "over " * (run.status == "stopped")
    result = f"{subject} {over}{ratio:.2f} × as fast"
    if least is None:
        return Row(program, run, result)
    return Row(
        program, run, result, f"≥ {least:g}", ours.solved and run.status != "failed" and ratio >= least
    )


def bounded(program, run, base, most):
    """A row for a run that may take at most `most` times as long as `base`."""
    ratio = run.seconds / base.seconds
    return Row(
        program, run, f"{ratio:.2f} × as long", f"≤ {most:g}", run.solved and base.solved and ratio <= most
    )


def capped(program, run):
    met = run.solved and run.peak <= CAP_BYTES
    return Row(program, run, f"{run.peak / CAP_BYTES:.0%} of the cap", "≤ 100%", met)


def markdown(table, scale):
    lines = [_HEAD, ("---", *["---:"] * 4, *["---"] * 3), *(row.cells() for row in table.rows)]
    reduced = "" if scale == 1 else f" Measured at scale {scale:g}; the targets are for scale 1."
    return "\n".join([table.problem + reduced, "", *(f"| {' | '.join(cells)} |" for cells in lines)])


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "h5py", "spgl1", "scikit-learn")
    )
    return (
        f"Measured on {len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()} with "
        f"{memory:.0f} GiB of memory, Python {platform.python_version()}, {libraries}."
    )


def update(page, name, text):
    """Replaces what stands between the marks of `name`, and leaves the rest of the page as it is."""
    start, end = f"<!-- {name} -->\n", f"<!-- end {name} -->\n"
    before, _, rest = (page.read_text() if page.exists() else "").partition(start)
    page.write_text(f"{before}{start}{text}\n\n{end}{rest.partition(end)[2]}")
