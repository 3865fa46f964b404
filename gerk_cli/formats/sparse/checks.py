"""Checks of indices and pointers. Nothing that fails them reaches a kernel."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.runs import Run, damaged


def checked_indices(part: Array, size: int, base: int, noun: str, done: int, label: str) -> Array:
    """Indices that count from `base`, as int64 from 0. `done` entries came before them."""
    last = size - 1 + base
    whole = part.dtype.kind != "f" or bool(np.isfinite(part).all() and (part == np.floor(part)).all())
    if not (whole and base <= part.min().item() and part.max().item() <= last):
        with np.errstate(invalid="ignore"):
            wide = part.astype(np.float64)
            at = int(np.argmin((wide >= base) & (wide <= last) & (wide == np.floor(wide))))
        raise damaged(
            label,
            f"stored entry {done + at + 1:,} has the {noun} index {part[at]}, "
            f"which is out of the range {base} to {last:,}",
        )
    indices = part.astype(np.int64, copy=False)
    return indices - base if base else indices


def require_indices(run: Run, noun: str, label: str) -> None:
    """Floats pass, as MATLAB writes every number so; each is checked for being whole."""
    if run.dtype.kind not in "iuf":
        raise damaged(label, f"its {noun} are of type {run.dtype}, not integers")


def checked_pointers(run: Run, entries: int, base: int, line: str, label: str) -> Array:
    """Pointers into `entries` stored entries, as int64 from 0."""
    pointers, done, step = np.empty(run.length, np.int64), 0, 1 << 16
    for part in run.parts(step, 0, run.length):
        with np.errstate(invalid="ignore"):
            pointers[done : done + len(part)] = part
            window = pointers[max(done - 1, 0) : done + len(part)]
            sound = (window[-len(part) :] == part) & (window[-len(part) :] <= entries + base)
        sound[not done :] &= window[1:] >= window[:-1]
        if not done and part[0] != base:
            raise damaged(label, f"its {line} pointers start at {part[0]}, not at {base}")
        if not sound.all():
            at = int(np.argmin(sound))
            raise damaged(
                label,
                f"the pointer that ends {line} {done + at:,} is {part[at]}, "
                f"but pointers must rise from {base} to at most {entries + base:,}",
            )
        done += len(part)
    pointers -= base
    return pointers
