"""The sheets of a workbook, streamed by openpyxl and understood as tables of text are."""

import contextlib
import dataclasses
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import IO, Any

import openpyxl

from gerk_cli.errors import InputError
from gerk_cli.formats import compression, spool
from gerk_cli.formats.contract import Candidate, broken, named, unusable
from gerk_cli.formats.foreign import guarded, library_errors
from gerk_cli.formats.runs import damaged
from gerk_cli.formats.text.cells import is_number
from gerk_cli.formats.text.grid import grid_candidates
from gerk_cli.formats.writing import SHEET_SHAPE
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import size_text

SURELY_MEANT_BYTES, GREATEST_EXPANSION = 16 << 20, 200
"""A part over this size may be at most so many times its stored size. Each cell has its address, so real sheets
shrink to a tenth, and those of zeros to a fortieth."""

_KIND = "an Excel workbook"
_LIBRARY_BYTES = 16 << 20
_PARSED_GROWTH = 10
"""Parts other than sheets, such as the shared strings, are held as Python objects."""
_ROW_BYTES, _LEAST_ROW_TEXT = 600, 40
"""What openpyxl keeps of each row that it has passed, and the markup of a row with one number."""


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    """The one sheet with numbers is like a file of text. Several are told apart by their titles."""
    sheets = spool.remembered(path, workspace, partial(_sheets, path, label, workspace))
    filled = {title: found for title, found in sheets.items() if found}
    others = [_without_numbers(title, label) for title in sheets if title not in filled]
    if len(filled) != 1:
        join = partial(_join, filled, label)
        return [_within(title, c, join) for title, found in filled.items() for c in found] + others
    ((title, found),) = filled.items()
    if any(candidate.name == title for candidate in found) or found[0].broken:
        return found + others
    return [*found, dataclasses.replace(found[0], name=title, part=True), *others]


def _without_numbers(title: str, label: str) -> Candidate:
    remedy = "If it holds formulas, open and save it in a spreadsheet, so that their values are stored."
    return dataclasses.replace(unusable(title, "a sheet without numbers", label, remedy), part=True)


def _within(title: str, candidate: Candidate, join: Callable[[str, list[str]], Candidate]) -> Candidate:
    name = title if candidate.name is None else f"{title}/{candidate.name}"
    return dataclasses.replace(candidate, name=name, part=candidate.name is not None, join=join)


def _join(sheets: dict[str, list[Candidate]], label: str, name: str, columns: list[str]) -> Candidate:
    """No title holds a slash."""
    titles, _, headings = zip(*(column.partition("/") for column in columns), strict=True)
    join = next((table.join for table in sheets.get(titles[0], [])), None)
    if len(set(titles)) > 1 or not all(headings) or join is None:
        raise InputError(
            f"{named(label, name)} is not a list of columns of one sheet.\nName each as SHEET/COLUMN."
        )
    return join(name, list(headings))


def _sheets(path: str, label: str, workspace: Workspace) -> dict[str, list[Candidate]]:
    workspace.claim("the Excel library", _LIBRARY_BYTES)
    with open(path, "rb") as file, workspace.borrow(f"reading {label}", _memory_needed(file, label)):
        with library_errors(label, _KIND):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with contextlib.closing(book):
            alone = len(book.worksheets) == 1
            return {
                sheet.title: _table(sheet, label if alone else named(label, sheet.title), workspace)
                for sheet in book.worksheets
            }


def _memory_needed(file: IO[bytes], label: str) -> int:
    """zipfile holds each part to the size that it states."""
    with library_errors(label, _KIND), zipfile.ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
    size, stored = sum(part.file_size for part in parts), sum(part.compress_size for part in parts)
    for unpacked, packed in [(size, stored), *((part.file_size, part.compress_size) for part in parts)]:
        if unpacked > max(SURELY_MEANT_BYTES, GREATEST_EXPANSION * packed):
            raise compression.bomb(label, f"{size_text(packed)} of it unpack to {size_text(unpacked)}")
    longest = max((part.file_size for part in parts if "/worksheets/" in part.filename), default=0)
    held = sum(part.file_size for part in parts if part.filename.endswith(("Strings.xml", "styles.xml")))
    return _PARSED_GROWTH * held + min(longest, _ROW_BYTES * min(SHEET_SHAPE[0], longest // _LEAST_ROW_TEXT))


def _table(sheet: Any, label: str, workspace: Workspace) -> list[Candidate]:
    """Nothing for a sheet without numbers."""
    numbers = False

    def rows() -> Iterator[Sequence[object]]:
        nonlocal numbers
        # Writers often state a wrong extent, to which the library would cut the sheet.
        sheet.reset_dimensions()
        for number, row in enumerate(guarded(sheet.iter_rows(values_only=True), label, _KIND)):
            workspace.observer.check()
            if number == SHEET_SHAPE[0]:
                raise damaged(label, f"it has more than {SHEET_SHAPE[0]:,} rows")
            numbers = numbers or any(map(_is_number, row))
            yield row

    try:
        found = grid_candidates(rows(), label, workspace)
    except InputError as error:
        if not numbers and "is damaged" not in str(error):
            return []
        found = [broken(None, "not readable as a table", error)]
    return found


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and is_number(cell))
