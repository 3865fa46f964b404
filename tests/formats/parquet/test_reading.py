from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from formats.reading import MATRIX, content, opened, read, refusal

FRAME = pd.DataFrame(MATRIX, columns=["age", "dose", "a.b"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "A.parquet"


@pytest.mark.parametrize(
    ("index", "names"),
    [
        (None, list("0123")),
        (pd.Index([0, 1, 2, 3]), list("0123")),
        (pd.Index([7, 0, 21, 14]), ["7", "0", "21", "14"]),
        (pd.RangeIndex(2, 10, 2), ["2", "4", "6", "8"]),
        (pd.Index(list("wxyz"), name="gene"), list("wxyz")),
        (pd.MultiIndex.from_product([["a", "b"], [1, 2]]), ["a/1", "a/2", "b/1", "b/2"]),
    ],
)
def test_the_index_names_the_rows_and_is_no_column(path, index, names):
    (FRAME if index is None else FRAME.set_axis(index)).to_parquet(path)
    with opened(path) as source:
        assert np.array_equal(content(source), MATRIX) and source.column_names == list(FRAME)
        assert list(source.row_names) == names and source.names_guessed == (names == list("0123"))


def test_columns_without_numbers_are_left_out_with_a_note(path):
    FRAME.assign(remark="checked", id=list("wxyz"), day=pd.Timestamp("2020-01-01")).to_parquet(path)
    with opened(path) as source:
        assert np.array_equal(content(source), MATRIX) and list(source.row_names) == list("wxyz")
        assert '"remark", "day"' in source.notes[-1]
    assert np.array_equal(read(f"{path}:a.b,age"), MATRIX[:, [2, 0]])
    assert "text" in refusal(f"{path}:remark") and "not a column of numbers" in refusal(f"{path}:age,remark")


def test_lists_decimals_and_categories(path):
    prices = [Decimal(text) for text in ("0.10", "1.15", "-2.35", "4.00")]
    levels = pa.array([0.5, 10, 0.5, 200]).dictionary_encode()
    pq.write_table(
        pa.table({"vector": MATRIX.tolist(), "price": prices, "dose": levels}), path, row_group_size=3
    )
    assert np.array_equal(read(path), np.c_[MATRIX, [0.1, 1.15, -2.35, 4], [0.5, 10, 0.5, 200]])
    pq.write_table(pa.table({"vector": [[1, 2], [3], [4, 5, 6]]}), path)
    assert "row 2" in refusal(path)


def test_a_null_is_refused_with_its_place_or_becomes_nan(path):
    pq.write_table(pa.table({"y": [1, 2, None, 4]}), path, row_group_size=2)
    assert 'row 3, column "y"' in refusal(path)
    with opened(path) as source:
        source.allow_missing = True
        values = np.concatenate([piece.values for piece in source.pieces(1 << 20)])
    assert np.array_equal(values[:, 0], [1, 2, np.nan, 4], equal_nan=True)
