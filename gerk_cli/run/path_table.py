"""The file of `--path`."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.run import sheets
from gerk_cli.run.log import known
from gerk_cli.solvers.validation import PATH_COLUMNS

COLUMNS = (*PATH_COLUMNS, "rhs")
_WHOLE = ("nnz", "chosen")


def lines(tables: Array, as_json: bool) -> Iterator[str]:
    """`tables` has one for each right-hand side, filled up with NaN."""
    if not as_json:
        yield ",".join(COLUMNS) + "\n"
    for rhs, table in enumerate(sheets.each_column(np.moveaxis(tables, 0, -1))):
        for values in table[~np.isnan(table[:, 0])]:
            row = {name: _plain(name, value) for name, value in zip(PATH_COLUMNS, values, strict=True)}
            row["rhs"] = rhs
            if as_json:
                yield json.dumps(row) + "\n"
            else:
                yield ",".join("" if value is None else repr(value) for value in row.values()) + "\n"


def _plain(name: str, value: Any) -> Any:
    value = known(value)
    return int(value) if name in _WHOLE and value is not None else value
