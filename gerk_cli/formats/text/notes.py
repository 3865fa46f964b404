"""Says what was skipped or assumed in reading a table."""

from collections.abc import Iterator

from gerk_cli.formats.lines.blocks import quoted
from gerk_cli.formats.text.cells import is_word
from gerk_cli.formats.text.header import counts
from gerk_cli.formats.text.layout import Layout
from gerk_cli.formats.text.table import Table
from gerk_cli.wording import count

_ROW_NUMBERS = ("index", "idx", "id", "row", "no", "nr")


def notes(table: Table, columns: range) -> Iterator[str]:
    label, layout = table.file.label, table.layout
    yield from header_notes(layout, label)
    if table.skipped_lines > 0:
        yield f"Skipped {count(table.skipped_lines, 'empty or comment line')} among the rows of {label}."
    if table.point == ",":
        yield f"The commas in the numbers of {label} were read as decimal marks."
    if columns != table.columns:
        return
    if layout.margin:
        yield f"Skipped {count(layout.margin, 'empty column')} at the left of {label}."
    for column in range(layout.margin, layout.first):
        yield f"Column {column + 1} of {label} was taken as the names of the rows, and skipped."
    name = layout.names[layout.first]
    labels = [cell for row in layout.rows for cell in row.cells[layout.first : layout.first + 1]]
    if len(columns) > 1 and len(labels) > 2 and name.lower() in _ROW_NUMBERS and counts(labels):
        yield f"Column {quoted(name)} of {label} counts the rows, and was read as data. Remove it if it is not."


def header_notes(layout: Layout, label: str) -> Iterator[str]:
    skipped, top = layout.skipped, layout.rows[0]
    if len(skipped) > 1:
        first, last = skipped[0], skipped[-1]
        yield (
            f"Lines {first.line:,} to {last.line:,} of {label} ({quoted(first.text)} to {quoted(last.text)}) "
            "were taken as titles and a header."
        )
    elif skipped:
        advice = "" if all(map(is_word, filter(None, skipped[0].cells))) else " Correct it if it is a value."
        yield f"Line {skipped[0].line:,} of {label} ({quoted(skipped[0].text)}) was taken as a header.{advice}"
    elif top.line > 1:
        yield f"Skipped {count(top.line - 1, 'empty or comment line')} at the top of {label}."
