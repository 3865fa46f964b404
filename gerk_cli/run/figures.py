"""The status and figures of each right-hand side, which are kept as arrays however many there are."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.recast import release
from gerk_cli.run.log import known
from gerk_cli.solvers.contract import FIGURES, STATUSES

_NAMES = (*FIGURES, "nnz", "error")
_WORST, _TOTALS = ("iterations", "residual", "optimality", "error"), ("nnz", "outliers")
_WHOLE = ("iterations", "rank", *_TOTALS)
_CHUNK = 1 << 13
"""The right-hand sides whose figures are in memory at a time."""


class EachSide(Sequence[dict[str, Any]]):
    """Behaves like a tuple of dictionaries."""

    def __init__(self, status: Array, figures: dict[str, Array]) -> None:
        self.status = status
        self._figures = {name: figures[name] for name in _NAMES if name in figures}

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[at] for at in range(len(self))[index])
        own = {name: _plain(name, values[index]) for name, values in self._figures.items()}
        return {"status": STATUSES[self.status[index]]} | dict.fromkeys(_NAMES) | own

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __repr__(self) -> str:
        return f"<the status and figures of {len(self):,} right-hand sides>"

    def overall(self) -> dict[str, Any]:
        """The worst, the total, or the value that all share. Those without any row do not count."""
        parts: dict[str, list[Any]] = {name: [] for name in self._figures}
        for status, figures in self.chunks():
            if (counted := status != STATUSES.index("empty")).any():
                for name, values in figures.items():
                    parts[name].append(_combined(name, values[counted]))
        known_ones = {name: _plain(name, _combined(name, np.array(part))) for name, part in parts.items()}
        return dict.fromkeys(_NAMES) | known_ones

    def chunks(self) -> Iterator[tuple[Array, dict[str, Array]]]:
        for start in range(0, len(self), _CHUNK):
            some = slice(start, start + _CHUNK)
            yield self.status[some], {name: values[some] for name, values in self._figures.items()}
            for values in self._figures.values():
                release(values)


def tally(each: Sequence[dict[str, Any]]) -> dict[str, Array]:
    """The numbers of the right-hand sides that have each status."""
    status = each.status if isinstance(each, EachSide) else [STATUSES.index(own["status"]) for own in each]
    having = {name: np.flatnonzero(np.equal(status, code)) for code, name in enumerate(STATUSES)}
    return {name: numbers for name, numbers in having.items() if len(numbers)}


def as_json(each: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Pieces of what stands between the brackets of the list."""
    if not isinstance(each, EachSide):
        yield json.dumps(list(each), allow_nan=False, default=complex_as_json)[1:-1]
        return
    for number, (status, figures) in enumerate(each.chunks()):
        # What all of a chunk share is formatted once.
        fields, varying = dict.fromkeys(("status", *_NAMES), "null"), []
        for name, values in ({"status": status} | figures).items():
            if np.array_equal(values[1:], values[:-1], equal_nan=True):
                fields[name] = str(_texts(name, values[:1])[0])
            else:
                fields[name] = "%s"
                varying.append(_texts(name, values))
        form = "{" + ", ".join(f'"{name}": {text}' for name, text in fields.items()) + "}"
        rows = zip(*varying, strict=True) if varying else [()] * len(status)
        yield ", " * bool(number) + ", ".join([form % row for row in rows])


def _texts(name: str, values: Array) -> list[Any]:
    """What "%s" turns into the JSON of each value."""
    if name == "status":
        return [f'"{STATUSES[code]}"' for code in values.tolist()]
    if values.dtype.kind == "c":
        return [json.dumps(complex_as_json(value)) for value in values.tolist()]
    finite = np.isfinite(values)
    texts = np.where(finite, values, 0).astype(int if name in _WHOLE else float).astype(object)
    texts[~finite] = "null"
    return texts.tolist()


def complex_as_json(value: complex) -> list[float] | None:
    return [value.real, value.imag] if np.isfinite(value) else None


def _combined(name: str, values: Array) -> Any:
    if name in _WORST:
        return values.max()
    if name in _TOTALS:
        return values.sum()
    return values[0] if (values == values[0]).all() else np.nan


def _plain(name: str, value: Any) -> Any:
    value = known(value)
    return int(value) if name in _WHOLE and value is not None else value
