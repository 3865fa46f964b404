import datetime

import pytest
from formats.reading import content

from gerk_cli.errors import InputError
from gerk_cli.formats.text.grid import grid_candidates
from gerk_cli.system.workspace import Workspace


def test_a_sheet_is_understood_as_text_is():
    days = datetime.date(2024, 1, 5), datetime.date(2024, 1, 6)
    rows = [["Week 3"], [], ["day", 'p\n"net"', "q", "why"], [days[0], 1.25, True], [days[1], 20, 4, "late"]]
    with Workspace() as workspace:
        source = grid_candidates(rows, "book", workspace)[0].open()
        assert content(source).tolist() == [[1.25, 1], [20, 4]]
        assert list(source.row_names) == ["2024-01-05", "2024-01-06"]
        assert source.column_names == ['p "net"', "q"]


def test_a_gap_has_the_row_of_the_sheet():
    with Workspace() as workspace, pytest.raises(InputError, match="line 3, column 2"):
        content(grid_candidates([[], [1, 2], [3]], "book", workspace)[0].open())
