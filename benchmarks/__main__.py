"""Runs the benchmarks, and writes their tables into docs/benchmarks.md."""

import compileall
import sys
import tempfile
import time
from pathlib import Path

import click

from benchmarks import table
from benchmarks.bench import Bench
from benchmarks.cases import CASES
from benchmarks.processes import ROOT, stolen_seconds
from gerk_cli.system.limits import default_scratch


@click.command(epilog=f"Cases: {', '.join(CASES)}.")
@click.argument("names", metavar="[CASE]...", nargs=-1, type=click.Choice(list(CASES)))
@click.option(
    "--dir", "folder", type=click.Path(file_okay=False, path_type=Path), help="A folder with 12 GB free."
)
@click.option(
    "--scale", type=click.FloatRange(min=0.001), default=1.0, help="Multiplies each problem's size."
)
@click.option(
    "--page",
    type=click.Path(dir_okay=False, path_type=Path),
    default=ROOT / "docs" / "benchmarks.md",
    help="The page to update.",
)
def main(names, folder, scale, page):
    """Run these cases, or all, and replace their tables in the page. Exits 1 if a target is missed."""
    folder = folder or Path(default_scratch())
    folder.mkdir(parents=True, exist_ok=True)
    # An installed package has its bytecode, as the peers do, but a checkout may not.
    compileall.compile_dir(ROOT / "gerk_cli", quiet=2)
    table.update(page, "machine", table.machine())
    missed = []
    for name in names or CASES:
        start, stolen = time.monotonic(), stolen_seconds()
        with tempfile.TemporaryDirectory(prefix=f"gerk-{name}-", dir=folder) as own:
            result = CASES[name](Bench(Path(own).resolve(), scale))
        text = table.markdown(result, scale)
        if (share := (stolen_seconds() - stolen) / (time.monotonic() - start)) > 0.03:
            text += f"\n\nThe host was busy, and withheld {share:.0%} of the processor time."
        table.update(page, name, text)
        click.echo(f"{name} ({time.monotonic() - start:.0f} s): {text}\n")
        if any(row.met is False or row.run.status == "failed" for row in result.rows):
            missed.append(name)
    if missed:
        sys.exit(f"Targets missed in: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
