import numpy as np
import pandas as pd
import pytest
from formats.field_producers import write_workbook
from formats.reading import MATRIX, content, opened, read, refusal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "A.xlsx"


def test_a_sheet_with_a_title_names_and_a_margin(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(MATRIX, list("wxyz"), list("abc")).to_excel(
            book, sheet_name="data", startrow=2, startcol=1
        )
        book.sheets["data"]["A1"] = "Week 3"
        book.book.create_sheet("notes")["A1"] = "Nothing but words"
    with opened(path) as source:
        assert np.array_equal(content(source), MATRIX)
        assert (list(source.row_names), list(source.column_names)) == (list("wxyz"), list("abc"))
    assert np.array_equal(read(f"{path}:data"), MATRIX)
    assert np.array_equal(read(f"{path}:c,a"), MATRIX[:, [2, 0]])


def test_several_sheets_are_chosen_by_their_titles(path):
    write_workbook(path, b=[["y"], *MATRIX[:, :1].tolist()], A=[list("uvw"), *MATRIX.tolist()])
    assert np.array_equal(read(path), MATRIX) and np.array_equal(read(path, "b", 4), MATRIX[:, :1])
    assert np.array_equal(read(f"{path}:A/v"), MATRIX[:, 1:2])
    assert np.array_equal(read(f"{path}:A/w,A/u"), MATRIX[:, [2, 0]])


@pytest.mark.parametrize("cell", [None, "#DIV/0!", "=A2*2"])
def test_a_cell_without_a_value_is_refused_with_its_row(path, cell):
    write_workbook(path, data=[["x", "y"], [1, 2], [3, cell], [5, 6]])
    assert " 3, column 2" in refusal(path)
