"""Writes a dense matrix as a workbook of one sheet (ECMA-376, part 1, section 18).

openpyxl and XlsxWriter round numbers to 16 digits, so that they would not read back as the same doubles.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from html import escape

from gerk_cli.arrays import Array
from gerk_cli.formats.names import Names
from gerk_cli.formats.outgoing import Outgoing
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import Workspace

_LONGEST_TEXT, _LONGEST_TITLE = 32_767, 31
_CELL_BYTES = 128
"""More than the markup of any number."""
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _RELATIONS = f"{_SCHEMAS}/spreadsheetml/2006/main", f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-"
_SHEET = "xl/worksheets/sheet1.xml"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'


def write(path: str, values: Array | Store, name: str, workspace: Workspace, names: Names) -> None:
    matrix = Outgoing(values, workspace)
    title = names.changed(name, _title, "Excel limits what a sheet is called")
    with open(path, "wb") as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for member, content in _package(title).items():
            book.writestr(member, _DECLARATION + content)
        # Some spreadsheets refuse Zip64, so only a sheet that may need it gets it.
        large = matrix.entries * _CELL_BYTES > zipfile.ZIP64_LIMIT
        with io.TextIOWrapper(book.open(_SHEET, "w", force_zip64=large), "utf-8", newline="") as sheet:
            sheet.writelines(_sheet(matrix, name, names))


def _title(name: str) -> str:
    return re.sub(r"[\[\]:*?/\\'\s]", "_", _NOT_XML.sub("_", name))[:_LONGEST_TITLE] or "A"


def _package(title: str) -> dict[str, str]:
    def relation(kind: str, target: str) -> str:
        return (
            f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
            f'<Relationship Id="rId1" Type="{_RELATIONS}/{kind}" Target="{target}"/></Relationships>'
        )

    def part(member: str, kind: str) -> str:
        return (
            f'<Override PartName="/{member}" ContentType="{_TYPE}officedocument.spreadsheetml.{kind}+xml"/>'
        )

    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{_TYPE}package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
        f"{part('xl/workbook.xml', 'sheet.main')}{part(_SHEET, 'worksheet')}</Types>",
        "_rels/.rels": relation("officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": relation("worksheet", _SHEET.removeprefix("xl/")),
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}"><sheets>'
        f'<sheet name="{escape(title)}" sheetId="1" r:id="rId1"/></sheets></workbook>',
    }


def _sheet(matrix: Outgoing, name: str, names: Names) -> Iterator[str]:
    letters = [_letters(column) for column in range(matrix.width + (names.rows is not None))]
    yield f'{_DECLARATION}<worksheet xmlns="{_MAIN}">'
    yield f'<dimension ref="A1:{letters[-1]}{matrix.shape[0] + bool(names)}"/><sheetData>'
    for row, cells in enumerate(_rows(matrix, name, names), 1):
        places = zip(letters, cells, strict=True)
        content = "".join(f'<c r="{letter}{row}"{cell}</c>' for letter, cell in places)
        yield f'<row r="{row}">{content}</row>'
    yield "</sheetData></worksheet>"


def _rows(matrix: Outgoing, name: str, names: Names) -> Iterator[list[str]]:
    """The markup of each cell, from the end of its address on."""

    def label(text: str) -> str:
        return _text(names.changed(text, _cell_text, "a cell cannot hold all of such text"))

    if names:
        yield [">"] * (names.rows is not None) + list(map(label, names.headings(name, matrix.width)))
    for start, tile in matrix.dense_tiles():
        for at, row in enumerate(tile.reshape(len(tile), -1), start):
            head = [] if names.rows is None else [label(names.rows[at])]
            yield head + list(map(_number, row.tolist()))


def _cell_text(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)[:_LONGEST_TEXT]


def _text(text: str) -> str:
    """A cell of this type is never run as a formula."""
    content = escape(text).replace("\r", "&#13;")
    return f' t="inlineStr"><is><t xml:space="preserve">{content}</t></is>'


def _number(value: float | complex) -> str:
    """Excel's functions take a complex number as text. It has no infinity, and #N/A for what is missing."""
    if isinstance(value, complex):
        return _text(f"{value.real}{value.imag:+}j")
    if math.isfinite(value):
        return f"><v>{float(value)!r}</v>"
    return ' t="e"><v>#N/A</v>' if math.isnan(value) else _text(str(value))


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
