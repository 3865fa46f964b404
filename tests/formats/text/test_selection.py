"""Several columns of one table as a matrix, with b beside them."""

import numpy as np
import pytest
from formats.reading import read, refusal
from formats.text_files import saved

from gerk_cli import formats, solve
from gerk_cli.errors import InputError
from gerk_cli.system.workspace import Workspace

TABLE = 'u,site,v,w,x,"k,l",y\n1,north,2,3,4,5,6\n7,north,8,9,10,11,\n'


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("u,w", [[1, 3], [7, 9]]),
        ("W, u", [[3, 1], [9, 7]]),
        ("u,v..x", [[1, 2, 3, 4], [7, 8, 9, 10]]),
        ("x..v", [[4, 3, 2], [10, 9, 8]]),
        ("k,l", [[5], [11]]),
    ],
)
def test_a_list_reads_its_columns_in_order(tmp_path, name, expected):
    np.testing.assert_array_equal(read(f"{saved(tmp_path, TABLE)}:{name}"), expected)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("u,z", "no numeric array named z"),
        ("u..z", "no numeric array named u..z"),
        ("u,", "no numeric array named u,"),
        ("u..v", '"north" is not a number'),
        ("u,y", "line 3, column 7"),
    ],
)
def test_a_bad_list_is_refused(tmp_path, name, cause):
    assert cause in refusal(f"{saved(tmp_path, TABLE)}:{name}")


def test_a_matrix_may_not_hold_its_own_right_hand_side(tmp_path):
    path = saved(tmp_path, "p,q,r,s,t,b,u\n1,2,3,4,5,6,7\n2,3,5,7,11,13,17\n")
    copy = saved(tmp_path, path.read_bytes(), "copy")
    with Workspace() as workspace:
        whole, part = (formats.open_source(spec, "A", workspace) for spec in (str(path), f"{path}:p..t,u"))
        b, elsewhere = (formats.open_source(f"{file}:b", "b", workspace, 2) for file in (path, copy))
        formats.require_apart(part, b, None)
        formats.require_apart(whole, elsewhere)
        with pytest.raises(InputError, match=r"includes .*:b\.\n.*:p\.\.t,u\.$"):
            formats.require_apart(whole, b)


def test_a_regression_is_solved_from_one_table(tmp_path):
    path = saved(tmp_path, "u,y,v\n1,5,1\n2,7,1\n4,11,1\n")
    np.testing.assert_allclose(solve(f"{path}:u,v", f"{path}:y").x, [2, 3])
    with pytest.raises(InputError, match=r"as in .*:u,v\.$"):
        solve(path, f"{path}:y")
