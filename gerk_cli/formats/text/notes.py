"""Says what was skipped or assumed in reading a table."""

from collections.abc import Iterator, Sequence

from gerk_cli.formats.lines.blocks import quoted
from gerk_cli.formats.text.cells import is_word
from gerk_cli.formats.text.layout import Layout
from gerk_cli.formats.text.table import Table
from gerk_cli.wording import count


def notes(table: Table, columns: Sequence[int]) -> Iterator[str]:
    label, layout = table.file.label, table.layout
    yield from _header_notes(layout, label)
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
    if not any(layout.names) and len(layout.rows[0].cells) > layout.width:
        yield f"Skipped the empty cells at the ends of the rows of {label}."
    if table.counts_rows():
        yield f"Column {layout.first + 1} of {label} counts the rows, and was read as data. Remove it if it is not."


def _header_notes(layout: Layout, label: str) -> Iterator[str]:
    skipped, top = layout.skipped, layout.rows[0]
    if len(skipped) > 1:
        first, last = skipped[0], skipped[-1]
        yield (
            f"Lines {first.line:,} to {last.line:,} of {label} ({quoted(first.text)} to {quoted(last.text)}) "
            "were taken as titles and a header."
        )
    elif skipped:
        advice = " Correct it if it is a value." if layout.width == 1 and not is_word(skipped[0].text) else ""
        yield f"Line {skipped[0].line:,} of {label} ({quoted(skipped[0].text)}) was taken as a header.{advice}"
    elif top.line > 1:
        yield f"Skipped {count(top.line - 1, 'empty or comment line')} at the top of {label}."
