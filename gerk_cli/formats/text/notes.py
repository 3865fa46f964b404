"""Says what was skipped or assumed in reading a table."""

from collections.abc import Iterator

from gerk_cli.formats.lines.blocks import quoted
from gerk_cli.formats.text.cells import is_word
from gerk_cli.formats.text.columns import Key
from gerk_cli.formats.text.header import Odds, counts, is_from_r
from gerk_cli.formats.text.layout import Layout
from gerk_cli.formats.text.table import Table
from gerk_cli.wording import count

_MOST_LISTED = 5


def notes(table: Table, key: Key | None, whole: bool) -> Iterator[str]:
    """`whole` is whether the columns were not chosen by name."""
    label, layout = table.file.label, table.layout
    yield from _header_notes(layout, label)
    if table.skipped_lines > 0:
        yield f"Skipped {count(table.skipped_lines, 'empty or comment line')} among the rows of {label}."
    for record in table.marked_rows[:1]:
        yield (
            f"Line {record.line:,} of {label} ({quoted(record.text)}) starts like a comment, but has the cells of "
            "a row and was read as one. Delete it if it is not."
        )
    if table.point == ",":
        yield f"The commas in the numbers of {label} were read as decimal marks."
    if layout.dialect.pairs:
        yield f"The pairs in brackets in {label} were read as complex numbers."
    if whole:
        yield from _column_notes(table, key)


def _column_notes(table: Table, key: Key | None) -> Iterator[str]:
    label, layout, columns = table.file.label, table.layout, table.layout.columns
    if columns.margin:
        yield f"Skipped {count(columns.margin, 'empty column')} at the left of {label}."
    naming = key.columns if key else range(0)
    for column in naming:
        yield f"Column {_column(layout, column)} of {label} was taken as the names of the rows."
    if unused := sorted(set(range(columns.margin, layout.width)).difference(columns.data, naming)):
        listed = ", ".join(_column(layout, at) for at in unused[:_MOST_LISTED]) + ", …" * (
            len(unused) > _MOST_LISTED
        )
        yield f"Skipped {count(len(unused), 'column')} of text or ids in {label}: {listed}."
    if not any(layout.names) and len(layout.rows[0].cells) > layout.width:
        yield f"Skipped the empty cells at the ends of the rows of {label}."
    if table.counts_rows():
        yield f"Column {columns.data[0] + 1} of {label} counts the rows, and was read as data. Remove it if it is not."
    elif not any(layout.names) and layout.skipped and is_from_r(layout.skipped[-1], layout.rows):
        yield f"Column 1 of {label} was read as data. If it holds R's row names, put `id` before the header."
    elif not any(layout.names) and _may_be_triplets(layout):
        yield f"If the lines of {label} are the entries of a sparse matrix, head its columns row, col and value."


def _may_be_triplets(layout: Layout) -> bool:
    """Whether its first two of three columns are indices that repeat, but never together."""
    if layout.width != 3:
        return False
    pairs = [(row.cells[0], row.cells[1]) for row in layout.rows]
    repeat = all(2 * len(set(indices)) <= len(pairs) for indices in zip(*pairs, strict=True))
    return repeat and len(set(pairs)) == len(pairs) and all(i.isdecimal() and j.isdecimal() for i, j in pairs)


def _column(layout: Layout, at: int) -> str:
    return f"{at + 1:,}" + (f" ({quoted(layout.names[at])})" if layout.names[at] else "")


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
    elif (above := top.line - layout.dialect.first_line) > 0:
        yield f"Skipped {count(above, 'empty or comment line')} at the top of {label}."
    counting = layout.width > 1 and counts(top.cells, [0]) and layout.dialect.delimiter != " "
    if not layout.has_numeric_header and (
        layout.odds == Odds.LIKELY or (layout.odds and (counting or is_word(top.cells[0])))
    ):
        yield f"Line {top.line:,} of {label} ({quoted(top.text)}) was read as data, not as a header."
