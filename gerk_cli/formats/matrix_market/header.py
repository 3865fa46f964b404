"""The banner and the size line."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from gerk_cli.errors import InputError
from gerk_cli.formats.dense import LONGEST_SIDE
from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.lines.encoding import decode, head_text

LONGEST_LINE = 1 << 20

_BANNER = re.compile(r"%\s*matrix_?market(?:_?banner)?(?=\s+(?:matrix|vector)\b|\s*$)|%%matrixmarket", re.I)
_DAMAGED_BANNER = re.compile(r"%.*?(?=\b(?:matrix|vector)\s+(?:coordinate|array)\s+\w+\s+\w)", re.I)
_LONGEST_BANNER = 1024
_CONTENT = re.compile(rb"[^\s][^\n]*")
_WORDS = {
    "object": ("matrix", "vector"),
    "format": ("coordinate", "array"),
    "field": ("real", "complex", "integer", "pattern"),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}
_SYNONYMS = {"double": "real", "unsigned-integer": "integer", "sparse": "coordinate", "dense": "array"}
_EXAMPLE = "A banner reads like `%%MatrixMarket matrix coordinate real general`."


@dataclass(frozen=True)
class Header:
    vector: bool
    sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    """How many entries the file lists."""
    line: int
    """The number of the size line."""

    @property
    def indices(self) -> int:
        """How many indices an entry has."""
        return self.sparse * (1 if self.vector else 2)

    @property
    def parts(self) -> list[str]:
        """What the numbers of an entry are."""
        values = {"pattern": [], "complex": ["real part", "imaginary part"]}.get(self.field, ["value"])
        return ["row", "column"][: self.indices] + values

    @property
    def mirrored(self) -> bool:
        return self.symmetry != "general"


def matches(head: bytes) -> bool:
    """Whether a banner comes before the first number. Without its banner, the file would pass for a table."""
    lines = map(str.strip, head_text(head).splitlines())
    return any(map(_banner, itertools.takewhile(lambda line: not line[:1].isdigit(), lines)))


def _banner(line: str) -> re.Match[str] | None:
    return _BANNER.search(line[:_LONGEST_BANNER]) or _DAMAGED_BANNER.match(line[:_LONGEST_BANNER])


def read_header(file: TextFile) -> Header:
    words, number = None, 1
    for number, line in _content(file):
        if words is None and (banner := _banner(line)):
            words = _banner_words(file, number, line[banner.end() :])
        elif words and not line.startswith("%"):
            return _with_sizes(file, number, line, *words)
    raise file.fault(number, "the file ends before its size line", "Copy or write the file again.")


def _content(file: TextFile) -> Iterator[tuple[int, str]]:
    """The lines that are not blank."""
    seen = 0
    with contextlib.closing(file.blocks(1 << 14)) as blocks:
        for block in blocks:
            number, at = block.first, 0
            for found in _CONTENT.finditer(block.data):
                number, at = number + block.data.count(b"\n", at, found.start()), found.start()
                if line := decode(found[0]).strip():
                    yield number, line
            seen += len(block.data)
            file.check_filler(seen, 0, block.first)


def _banner_words(file: TextFile, number: int, text: str) -> list[str]:
    words = [_SYNONYMS.get(word, word) for word in text.partition("%")[0].lower().replace("_", "-").split()]
    if len(words) == 3 and words[0] == "vector":
        words.append("general")
    if len(words) != len(_WORDS):
        raise file.fault(number, "the banner must name an object, a format, a field and a symmetry", _EXAMPLE)
    for word, (what, known) in zip(words, _WORDS.items(), strict=True):
        if word not in known:
            raise file.fault(
                number, f"{quoted(word)} is not a known {what}", f"Use one of {', '.join(known)}."
            )
    if words[1:3] == ["array", "pattern"]:
        raise file.fault(number, "an array cannot have the field pattern", _EXAMPLE)
    if words[0] == "vector" and words[3] != "general":
        raise file.fault(number, f"a vector cannot be {words[3]}", "Make its symmetry general.")
    return words


def _with_sizes(
    file: TextFile, number: int, line: str, kind: str, layout: str, field: str, symmetry: str
) -> Header:
    vector, sparse = kind == "vector", layout == "coordinate"
    wanted = (["length"] if vector else ["rows", "columns"]) + ["entries"] * sparse
    tokens = line.partition("%")[0].split()
    found = [re.fullmatch(r"\+?0*([0-9]{1,30})(?:\.0*)?", token) for token in tokens]
    sizes = [int(size[1]) for size in found if size]
    if not len(sizes) == len(tokens) == len(wanted):
        raise file.fault(
            number,
            f"{quoted(line)} is not the size line of a {kind} in {layout} format",
            f"It must give these as whole numbers: {', '.join(wanted)}.",
        )
    rows, columns = sizes[0], 1 if vector else sizes[1]
    if problem := _shape_problem(rows, columns, symmetry):
        raise _bad_size(file, number, f"a size of {rows:,} × {columns:,} {problem}")
    if sparse:
        entries = sizes[-1]
    elif symmetry == "general":
        entries = rows * columns
    else:
        entries = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    return Header(vector, sparse, field, symmetry, (rows, columns), entries, number)


def _shape_problem(rows: int, columns: int, symmetry: str) -> str | None:
    if min(rows, columns) == 0:
        return "is empty"
    if max(rows, columns) > LONGEST_SIDE:
        return f"is over the limit of {LONGEST_SIDE:,} rows or columns"
    return f"cannot be {symmetry}" if symmetry != "general" and rows != columns else None


def _bad_size(file: TextFile, number: int, problem: str) -> InputError:
    return file.fault(number, problem, "Correct the size line or the banner.")
