"""Finds a table's dialect: each is tried on the whole sample, and the one that explains its lines is taken.

Where two explain them and give different numbers, the heading and the way in which programs write numbers decide.
If they do not, the file is refused.
"""

import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.text.cells import is_number
from gerk_cli.formats.text.records import BLANKS, PAIR, Dialect, is_comment
from gerk_cli.formats.text.sample import Lines
from gerk_cli.formats.text.trial import Trial

_DELIMITERS = "\t;|,"
"""Those that are rarest inside a cell come first."""
_DECLARED = re.compile(r' *"?sep=(tab|space|[\t -/:-@|])"?[,;\t]* *', re.IGNORECASE)
_SPELT = {"tab": "\t", "space": BLANKS}
_QUOTED = re.compile(r'"[^"]*"')
_STARTS_WITH_NUMBER = re.compile(r"\s*[-+−(]?[.,]?\d")
_SPACED_NUMBER = re.compile(r"\d \d{3}|\d [+-] ")
_PADDED = re.compile(r"0\d|-0$")
_ONE_NAME = re.compile(r"\s*\S+\s*(?:[(\[].*[)\]]\s*)?")
_THOUSANDS = re.compile(r"[-+−]?\d{1,3}(?:,\d{3})+")


class Verdict(NamedTuple):
    """The dialect for a matrix and that for a vector. None is a refusal, with `doubt`."""

    matrix: Dialect | None
    vector: Dialect | None
    likeliest: Dialect
    doubt: InputError | None = None


def _sure(dialect: Dialect) -> Verdict:
    return Verdict(dialect, dialect, dialect)


def find_dialect(file: TextFile, lines: Lines) -> Verdict:
    dialects = list(_possible(lines))
    if len(dialects) == 1:
        return _sure(dialects[0])
    trials = [Trial(file, lines, dialect) for dialect in dialects]
    best = max(trials, key=lambda trial: trial.score)
    if not best.rows:
        return _sure(best.dialect if best.score else dialect_of_words(lines))
    equals = [trial for trial in trials if _explains_as_much(trial, best)]
    top = max(trial.rows[0].line for trial in equals)
    # In `a 1;2,5` commas leave a number inside the name, and semicolons leave none.
    marked = [trial for trial in equals if trial.delimiter != BLANKS]
    outdone = [t for t in marked if any(_hides_numbers(t, o) and not _hides_numbers(o, t) for o in marked)]
    equals = [trial for trial in equals if trial not in outdone or trial.has_header(top)] or equals
    chosen = max(equals, key=lambda trial: trial.support(top))
    for other in (trial for trial in trials if trial is not chosen and trial.rows):
        joined, split = sorted((chosen, other), key=lambda trial: trial.columns)
        if joined in equals and joined.columns < split.columns and _parts_numbers(split, joined, top):
            return _joined_or_split(file, joined, split, top, ragged=split not in equals)
        if other in equals and _hides_numbers(chosen, other) and other.support(top) == chosen.support(top):
            doubt = _doubt(file, chosen, other, "could be parted in two ways")
            return Verdict(None, None, chosen.dialect, doubt)
    return _sure(chosen.dialect)


def dialect_of_words(lines: Lines) -> Dialect:
    """For cells that need not be numbers: the first delimiter that most lines have."""
    if declared := _declared(lines):
        return declared
    texts = [_QUOTED.sub("0", line).strip(" ") for _, line in lines if not is_comment(line)]
    counts = {mark: sum(mark in text.strip("\t") for text in texts) for mark in _DELIMITERS}
    return Dialect(next((mark for mark in counts if 2 * counts[mark] >= max(1, len(texts))), BLANKS))


def _declared(lines: Lines) -> Dialect | None:
    if lines and (declared := _DECLARED.fullmatch(lines[0][1])) and declared[1] not in '".':
        return Dialect(_SPELT.get(declared[1].lower(), declared[1]), first_line=lines[0][0] + 1)
    return None


def _possible(lines: Lines) -> Iterator[Dialect]:
    """In the order of preference. Tabs in a file that has none make each line one cell."""
    declared = _declared(lines)
    texts = [line for _, line in lines[bool(declared) :] if not is_comment(line)]
    rows = [text.rstrip() for text in texts if _STARTS_WITH_NUMBER.match(text)]
    closed = rows and all(row.find(";") == len(row) - 1 for row in rows[: max(1, len(rows) - 1)])
    pairs = _has_pairs(texts)
    text = _QUOTED.sub("0", "\n".join(texts))
    text = PAIR.sub("0", text) if pairs else text
    delimiters = [
        mark for mark in _DELIMITERS if any(mark in line for line in text.split("\n") if _has_digit(line))
    ]
    delimiters += [BLANKS] + ["\t"] * ("\t" not in delimiters and bool(_SPACED_NUMBER.search(text)))
    for dialect in [declared] if declared else map(Dialect, delimiters):
        ending = ";" if closed and dialect.delimiter != ";" else ""
        yield dataclasses.replace(dialect, ending=ending, pairs=pairs)


def _has_digit(line: str) -> bool:
    return re.search(r"\d|true|false", line, re.IGNORECASE) is not None


def _has_pairs(texts: list[str]) -> bool:
    """Beside other numbers, (1,5) is rather a name, or an accountant's negative number."""
    start = next((at for at, text in enumerate(texts) if "(" in text and PAIR.search(text)), len(texts))
    rests = [re.split(r'[\s,;|"]+', PAIR.sub(" () ", text).strip()) for text in texts[start:]]
    return bool(rests) and all(
        "()" in rest and not any(map(is_number, rest[1:])) for rest in rests if any(rest)
    )


def _explains_as_much(trial: Trial, best: Trial) -> bool:
    """Whether it explains the same lines, apart from some at the top that may be titles."""
    if not trial.rows or 2 * trial.score <= best.score:
        return False
    explained, top = {row.line for row in trial.rows}, trial.rows[0].line
    missed = [row for row in best.rows if row.line not in explained]
    return all(row.line < top and not _STARTS_WITH_NUMBER.match(row.text) for row in missed)


def _parts_numbers(split: Trial, joined: Trial, top: int) -> bool:
    """Whether one cuts each row of numbers of the other into more numbers. The last may have been cut short."""
    rows = split.since(top)
    if any(split.words(rows)) or any(joined.words([row for row in joined.rows if row.line >= top])):
        return False
    cut = [row.filled > joined.columns for row in rows]
    return (
        any(cut) if split.delimiter == BLANKS and not _has_comma(joined) else all(cut[: max(1, len(cut) - 1)])
    )


def _has_comma(trial: Trial) -> bool:
    return any("," in cell for cells in trial.cells for cell in cells)


def _hides_numbers(chosen: Trial, other: Trial) -> bool:
    """Whether what one takes as text has numbers for the other. Spaces count only against commas, as in `a 1,5`."""
    if other is chosen or other.columns < 2:
        return False
    if other.delimiter == BLANKS and (chosen.delimiter != "," or not other.keeps_names):
        return False
    parts = (part for word in chosen.words(chosen.rows) for part in word.split(other.delimiter))
    return any(is_number(part.strip()) for part in parts)


def _joined_or_split(file: TextFile, joined: Trial, split: Trial, top: int, ragged: bool) -> Verdict:
    """Tells the commas or spaces between cells from those inside numbers."""
    if split.support(top) != joined.support(top):
        return _sure(max(split, joined, key=lambda trial: trial.support(top)).dialect)
    heading = joined.line_above(top, comments=False)
    named = _ONE_NAME.fullmatch(heading) is not None
    padded = any(_PADDED.match(cell) for row in split.since(top) for cell in row.cells)
    doubt = _doubt(file, joined, split, f"could be {_numbers(joined.columns)}, or {_numbers(split.columns)}")
    refusal = Verdict(None, None, split.dialect, doubt)
    if joined.columns == 1 and not _has_comma(joined):
        # Whole numbers between spaces are columns, unless a single name stands above them.
        return _sure(split.dialect) if ragged or not named else _sure(joined.dialect) if padded else refusal
    if padded or (ragged and (heading or joined.columns > 1)):
        return _sure(joined.dialect)
    if joined.columns > 1:
        return refusal
    if not heading:
        return Verdict(split.dialect, joined.dialect if split.dialect.ending else None, split.dialect, doubt)
    if all(_THOUSANDS.fullmatch(cells[0]) for cells in joined.cells):
        return refusal
    # b is seldom several columns under a title. A matrix often is.
    return Verdict(
        joined.dialect if named else None, joined.dialect, joined.dialect, doubt if not named else None
    )


def _numbers(count: int) -> str:
    return "one number" if count == 1 else f"{count:,} numbers"


def _doubt(file: TextFile, one: Trial, other: Trial, problem: str) -> InputError:
    ways = [f"`sep={_declaration(trial)}` for {_columns(trial)}" for trial in (one, other)]
    row = one.rows[0]
    return file.fault(
        row.line, f"{quoted(row.text)} {problem}", f"Put a first line on top: {ways[0]}, or {ways[1]}."
    )


def _declaration(trial: Trial) -> str:
    spelt = {delimiter: word for word, delimiter in _SPELT.items()}
    return ";" if trial.columns == 1 else spelt.get(trial.delimiter, trial.delimiter)


def _columns(trial: Trial) -> str:
    return "one column" if trial.columns == 1 else f"{trial.columns:,} columns"
