"""Which of a file's arrays the user means."""

import math
from collections.abc import Sequence

from gerk_cli.errors import InputError
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.dense import shape_text
from gerk_cli.formats.selection import spelt_columns
from gerk_cli.storage.blocks import matrix_axes
from gerk_cli.wording import count, printable

_MOST_LISTED = 20


def choose(
    found: Sequence[Candidate], name: str | None, role: str, rows: int | None, label: str
) -> Candidate:
    """The one with the given name; else the one named like its role; else the only one that fits."""
    pool = list(found) if name is None else called(found, name, label)
    best = pool if len(pool) == 1 else _with_name(pool, role, parts=False)
    best = best or _by_fit(pool, role, rows, label)
    if len(best) == 1:
        return best[0]
    raise undecided(best, [c for c in pool if not c.part] or pool, role, rows, label)


def _by_fit(pool: Sequence[Candidate], role: str, rows: int | None, label: str) -> list[Candidate]:
    """Something that is broken comes first, so that its cause is told and nothing else stands in for it."""
    if unreadable := [c for c in pool if c.broken]:
        return unreadable[:1]
    arrays = _whole_arrays(pool, label)
    best = arrays if len(arrays) == 1 else fitting(arrays, role, rows)
    # Beside a pickle or a cell array that may hold the matrix, a vector is more likely b than A.
    hidden = any(not (c.usable or c.part or c.layout.endswith("text")) for c in pool)
    return [] if role == "A" and hidden and all(map(_is_vector, best)) else best


def _is_vector(candidate: Candidate) -> bool:
    return math.prod(candidate.shape) == max(candidate.shape, default=1)


def called(found: Sequence[Candidate], name: str, label: str) -> list[Candidate]:
    """Those with this name, or else those inside the group or struct of this name."""
    if pool := _with_name(found, name) or _inside(found, name):
        return pool
    # Variables may differ only in case, as X and x do, but the headings of columns are spelt loosely.
    if columns := [c for c in found if c.part and (c.name or "").casefold() == name.casefold()]:
        return columns
    headings = [c.name for c in found if c.name]
    if found and found[0].join and (names := spelt_columns(name, headings)) != [name]:
        for unknown in (column for column in names if column not in headings):
            raise _no_such_name(found, unknown or name, label)
        return [found[0].join(name, names)]
    raise _no_such_name(found, name, label)


def _whole_arrays(pool: Sequence[Candidate], label: str) -> list[Candidate]:
    usable = [c for c in pool if c.usable]
    if not usable:
        others = f" It holds:\n{_listing(pool)}" if pool else ""
        raise InputError(
            f"{label} holds no numeric matrix or vector.{others}\nCheck that it is the file you mean."
        )
    return [c for c in usable if not c.part] or usable


def choose_companion(found: Sequence[Candidate], matrix: Candidate, rows: int, label: str) -> Candidate:
    """The b for `matrix`: in its own group if there is one there, and else anywhere in the file."""
    others = [c for c in found if c is not matrix and not c.part]
    beside = [c for c in others if _group(c) == _group(matrix)]
    best = _with_name(beside, "b") or _with_name(others, "b")
    best = best or [c for c in beside if c.broken][:1]
    best = best or fitting(beside, "b", rows) or fitting(others, "b", rows)
    if len(best) == 1:
        return best[0]
    if best:
        raise undecided(best, others, "b", rows, label)
    raise InputError(
        f"{label} holds no right-hand side: nothing else in it is named b or has {count(rows, 'row')}.\n"
        "Give b as the second argument."
    )


def fitting(pool: Sequence[Candidate], role: str, rows: int | None) -> list[Candidate]:
    """Matrices for A. Otherwise vectors of the right length, or else matrices of the right height.

    Failing these: for A an array of more axes, and otherwise any array with an entry for each row.
    """
    arrays = [c for c in pool if c.usable and 0 not in c.shape]
    plain = [c for c in arrays if len(matrix_axes(c.shape)) <= 2]
    others = [
        c for c in arrays if (len(matrix_axes(c.shape)) > 2 if role == "A" else math.prod(c.shape) == rows)
    ]
    return _fitting_plainly(plain, role, rows) or others


def _fitting_plainly(usable: Sequence[Candidate], role: str, rows: int | None) -> list[Candidate]:
    vectors = [c for c in usable if _is_vector(c)]
    matrices = [c for c in usable if not _is_vector(c)]
    if role == "A" or rows is None:
        vectors = [c for c in vectors if math.prod(c.shape) > 1]
        return (matrices or vectors) if role == "A" else (vectors or matrices)
    vectors = [c for c in vectors if math.prod(c.shape) == rows]
    return vectors or [c for c in matrices if c.shape[matrix_axes(c.shape)[0]] == rows]


def _with_name(pool: Sequence[Candidate], name: str, parts: bool = True) -> list[Candidate]:
    """Those with exactly this name; else with it as the end of their path. Dots may stand for slashes."""
    for wanted in (name, name.strip("/"), name.replace(".", "/")):
        if exact := [c for c in pool if c.name == wanted and (parts or not c.part)]:
            return exact
    return [c for c in pool if c.name and not c.part and c.name.endswith("/" + name)]


def _inside(pool: Sequence[Candidate], group: str) -> list[Candidate]:
    return [c for c in pool if c.name and not c.part and c.name.startswith(group.strip("/") + "/")]


def _group(candidate: Candidate) -> str:
    return (candidate.name or "").rpartition("/")[0]


def undecided(
    best: Sequence[Candidate], pool: Sequence[Candidate], role: str, rows: int | None, label: str
) -> InputError:
    if best:
        problem = f"holds {len(best):,} arrays that could be {role}"
    else:
        wanted = "is a matrix" if role == "A" or rows is None else f"has {count(rows, 'row')}"
        problem = f"holds no array that is named {role} or {wanted}"
    example = printable(max(best or pool, key=lambda c: c.usable).name or "NAME")
    return InputError(f"{label} {problem}:\n{_listing(best or pool)}\nName one, as in {label}:{example}.")


def _no_such_name(found: Sequence[Candidate], name: str, label: str) -> InputError:
    if not found:
        return InputError(f"{label} holds no numeric matrix or vector.\nCheck that it is the file you mean.")
    if all(c.name is None for c in found):
        return InputError(f"{label} holds one array, which has no name.\nLeave out :{printable(name)}.")
    return InputError(
        f"{label} holds no numeric array named {printable(name)}. It holds:\n"
        f"{_listing([c for c in found if c.name is not None])}\nGive one of these names after the colon."
    )


def _listing(pool: Sequence[Candidate]) -> str:
    lines = [
        f"  {printable(c.name or '(no name)')}  ({shape_text(c.shape) if c.usable else c.layout})"
        for c in sorted(pool, key=lambda c: not c.usable)[:_MOST_LISTED]
    ]
    if len(pool) > _MOST_LISTED:
        lines.append(f"  and {len(pool) - _MOST_LISTED:,} more, which `gerk info` lists")
    return "\n".join(lines)
