"""`gerk info`: what a file holds."""

import json
import math
import os
from typing import TYPE_CHECKING, Any

import click

from gerk_cli.cli.resources import open_workspace, resource_options
from gerk_cli.wording import file_label, printable, size_text

if TYPE_CHECKING:
    from gerk_cli.formats.contract import Candidate

JSON_VERSION = 1


@click.command()
@click.argument("file", type=click.Path(allow_dash=True, readable=False))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the table.")
@resource_options
def command(file: str, as_json: bool, **resources: Any) -> None:
    """Show what FILE holds: its format, and the name, shape, type, size and layout of each array.

    A name can follow a colon wherever an input is given, as in FILE:NAME; here it narrows the list.
    Values are not checked.

    \b
    Example:
      gerk info sample_data/A.h5
    """
    from gerk_cli import formats

    path, name = formats.split_spec(file)
    with open_workspace(**resources) as workspace:
        title, found = formats.describe(path, workspace, name)
    report = {
        "version": JSON_VERSION,
        "file": path,
        "format": title,
        "bytes": os.path.getsize(path) if path != "-" and os.path.isfile(path) else None,
        "arrays": [_facts(candidate) for candidate in found if candidate.usable],
        "others": [{"name": other.name, "kind": other.layout} for other in found if not other.usable],
    }
    click.echo(json.dumps(report) if as_json else "\n".join(_lines(report)))


def _facts(candidate: "Candidate") -> dict[str, Any]:
    stored = math.prod(candidate.shape) if candidate.nonzeros is None else candidate.nonzeros
    return {
        "name": candidate.name,
        "shape": [int(length) for length in candidate.shape],
        "dtype": candidate.dtype.name,
        "layout": candidate.layout,
        "nonzeros": None if candidate.nonzeros is None else int(candidate.nonzeros),
        "bytes": int(stored) * candidate.dtype.itemsize,
    }


def _lines(report: dict[str, Any]) -> list[str]:
    size = "" if report["bytes"] is None else f", {size_text(report['bytes'])}"
    label = file_label(report["file"])
    lines = [f"{label}: {report['format']}{size}"]
    if report["arrays"]:
        lines += _table([("name", "shape", "type", "values", "layout"), *map(_row, report["arrays"])])
    else:
        lines.append("It holds no numeric array.")
    if report["others"]:
        lines += [
            "Not read as matrices:",
            *_table([(_name(other), other["kind"]) for other in report["others"]]),
        ]
    return lines


def _name(facts: dict[str, Any]) -> str:
    return "(no name)" if facts["name"] is None else printable(facts["name"])


def _row(facts: dict[str, Any]) -> tuple[str, ...]:
    from gerk_cli.formats.dense import shape_text

    stored = "" if facts["nonzeros"] is None else f", {facts['nonzeros']:,} stored"
    return (
        _name(facts),
        shape_text(facts["shape"]),
        facts["dtype"],
        size_text(facts["bytes"]),
        facts["layout"] + stored,
    )


def _table(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
