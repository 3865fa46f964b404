"""`gerk info`: what a file holds."""

import contextlib
import itertools
import json
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from gerk_cli.cli.resources import open_workspace, resource_options
from gerk_cli.errors import InputError
from gerk_cli.wording import count, file_label, printable, size_text

if TYPE_CHECKING:
    from gerk_cli.formats.contract import Candidate
    from gerk_cli.system.workspace import Workspace

JSON_VERSION = 1

_NAMES_SHOWN = 3
_TABLES_SHOWN = 8


@click.command()
@click.argument("file", type=click.Path(allow_dash=True, readable=False))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the table.")
@resource_options
def command(file: str, as_json: bool, **resources: Any) -> None:
    """Show what FILE holds: its format, and the name, shape, type, size and layout of each array.

    A name can follow a colon wherever an input is given, as in FILE:NAME; here it narrows the list.
    For a table it shows how it was understood: what is A, what are names, and what was skipped.
    Values are not checked.

    \b
    Example:
      gerk info sample_data/A.h5
    """
    from gerk_cli import formats

    path, name = formats.split_spec(file)
    with open_workspace(**resources) as workspace:
        title, found = formats.describe(path, workspace, name)
        tables = [candidate for candidate in found if candidate.join and not candidate.part]
        readings = [_reading(table, workspace) for table in tables[:_TABLES_SHOWN]]
    report = {
        "version": JSON_VERSION,
        "file": path,
        "format": title,
        "bytes": os.path.getsize(path) if path != "-" and os.path.isfile(path) else None,
        "arrays": [_facts(candidate) for candidate in found if candidate.usable],
        "others": [{"name": other.name, "kind": other.layout} for other in found if not other.usable],
    } | ({"tables": readings} if readings else {})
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


def _reading(table: "Candidate", workspace: "Workspace") -> dict[str, Any]:
    """How the whole table is read as A, or why it is refused."""
    from gerk_cli import formats

    try:
        with contextlib.closing(formats.understood(table.open(), "A", None, workspace)) as source:
            if source.doubt:
                raise source.doubt
            return {
                "name": table.name,
                "shape": [int(length) for length in source.shape],
                "dtype": source.dtype.name,
                "nonzeros": source.nonzeros,
                "row_names": _first(source.row_names),
                "column_names": _first(source.column_names),
                "notes": list(source.notes),
            }
    except InputError as error:
        return {"name": table.name, "refusal": str(error)}


def _first(names: Sequence[str] | None) -> list[str] | None:
    return None if names is None else list(itertools.islice(names, _NAMES_SHOWN))


def _reading_lines(reading: dict[str, Any]) -> list[str]:
    subject = "The table" if reading["name"] is None else printable(reading["name"])
    if "refusal" in reading:
        return [
            f"{subject} is refused as a whole:",
            *(f"  {line}" for line in reading["refusal"].splitlines()),
        ]
    rows, columns = reading["shape"]
    kind = "dense" if reading["nonzeros"] is None else "sparse"
    lines = [
        f"{subject} is read as {count(rows, 'row')} and {count(columns, 'column')}, {kind}, {reading['dtype']}."
    ]
    for title, names, length in (
        ("Rows", reading["row_names"], rows),
        ("Columns", reading["column_names"], columns),
    ):
        if names:
            lines.append(f"  {title}: " + ", ".join(map(printable, names)) + ", …" * (length > len(names)))
    return lines + [f"  {note}" for note in reading["notes"]]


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
    return lines + [line for reading in report.get("tables", ()) for line in _reading_lines(reading)]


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
