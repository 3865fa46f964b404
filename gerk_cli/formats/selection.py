"""Several columns of a table, chosen by their names."""

from collections.abc import Sequence

from gerk_cli.errors import InputError
from gerk_cli.storage.source import Source
from gerk_cli.wording import printable

_MOST_SPELT_OUT = 4


class Selection(Source):
    """Some or all of the columns of a table."""

    table: tuple[int, int]
    """The device and inode of its file."""
    table_label: str
    headings: dict[int, str]
    """The name of each chosen column by its place in the table; empty where it has none."""


def spelt_columns(name: str, headings: Sequence[str]) -> list[str]:
    """The names in a list such as `age,x1..x9`, in its order. One that is not a heading stays as typed."""
    names: list[str] = []
    for item in name.split(","):
        first, dots, last = item.partition("..")
        start, stop = _place(first, headings), _place(last, headings)
        if (at := _place(item, headings)) is not None:
            names.append(headings[at])
        elif dots and start is not None and stop is not None:
            names += headings[start : stop + 1] or headings[stop : start + 1][::-1]
        else:
            names.append(item)
    return names


def _place(name: str, headings: Sequence[str]) -> int | None:
    name = name.strip()
    if name in headings:
        return headings.index(name)
    alike = [at for at, heading in enumerate(headings) if heading.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def require_apart(matrix: Source, *vectors: Source | None) -> None:
    """Refuses an A that holds its own b or weights, as a whole table does. It would fit b exactly by itself."""
    if not isinstance(matrix, Selection):
        return
    beside = [vector for vector in vectors if isinstance(vector, Selection) and vector.table == matrix.table]
    taken = {at for vector in beside for at in vector.headings}
    others = {at: name for at, name in matrix.headings.items() if at not in taken}
    if others and len(others) < len(matrix.headings):
        inside = next(vector for vector in beside if vector.headings.keys() & matrix.headings.keys())
        raise InputError(
            f"A is {matrix.label}, which includes {inside.label}.\n"
            f"Name the columns of A, as in {matrix.table_label}:{printable(_spelling(others))}."
        )


def _spelling(headings: dict[int, str]) -> str:
    runs: list[list[str]] = []
    previous = None
    for at, name in headings.items():
        if name:
            if previous != at - 1:
                runs.append([])
            runs[-1].append(name)
            previous = at
    return ",".join(",".join(run) if len(run) <= _MOST_SPELT_OUT else f"{run[0]}..{run[-1]}" for run in runs)
