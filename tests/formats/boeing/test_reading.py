import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from formats.field_producers import boeing_text, cards, compressed_cards
from formats.reading import MATRIX, SQUARE, random_matrix, read, refusal

SIDES = np.array([[1.5, 0], [0, -2], [3, 0], [4, 5]])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "A.rua").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / "A.rua"

    return save


def one_column(form, line):
    return f"Title\n 3 1 1 1\nRUA 2 1 2\n(2I2) (2I2) {form}\n 1 3\n 1 2\n{line}\n"


def test_it_reads_what_scipy_writes(tmp_path):
    matrix = random_matrix(np.random.default_rng(0), shape=(40, 40), density=0.4) * np.logspace(-200, 200, 40)
    scipy.io.hb_write(tmp_path / "A.rua", scipy.sparse.csc_array(matrix))
    assert np.array_equal(read(tmp_path / "A.rua"), matrix)


@pytest.mark.parametrize(("kind", "mirror"), [("RSA", np.array), ("RZA", np.negative), ("CHA", np.conj)])
def test_a_triangle_is_mirrored(saved, kind, mirror):
    lower = np.tril(random_matrix(np.random.default_rng(0), "c16" if kind[0] == "C" else "f8", (5, 5)), -1)
    diagonal = np.eye(5) * (kind != "RZA")
    assert np.array_equal(
        read(saved(boeing_text(lower + diagonal, kind))), lower + diagonal + mirror(lower.T)
    )


def test_a_pattern_has_ones(saved):
    assert np.array_equal(read(saved(gzip.compress(boeing_text(MATRIX, "PRA").encode()))), MATRIX != 0)


def test_full_right_hand_sides_with_solutions(saved):
    lines = cards(SIDES, 2, "25.16E") + cards(SIDES[:3] * 2, 2, "25.16E")
    path = saved(boeing_text(MATRIX, "RRA", ("F X" + " " * 24 + "2", lines)))
    assert np.array_equal(read(path), MATRIX) and np.array_equal(read(path, "b", 4), SIDES)
    assert np.array_equal(read(f"{path}:solution"), SIDES[:3] * 2)


def test_sparse_right_hand_sides(saved):
    entries, (pointers, indices, _) = compressed_cards(SIDES)
    lines = pointers + indices + cards(SIDES.T[SIDES.T != 0], 2, "25.16E")
    assert np.array_equal(read(saved(boeing_text(MATRIX, "RRA", (f"M   2 {entries}", lines))), "b", 4), SIDES)


def test_right_hand_sides_in_a_file_of_their_own(saved):
    dense = ["Title", "rhsrd CASE     r    4    2    8", "(3E12.4)", *cards(SIDES, 3, "12.4E"), ""]
    assert np.array_equal(read(saved("\n".join(dense)), "b", 4), SIDES)
    entries, blocks = compressed_cards(SIDES)
    sparse = [
        "Title",
        f"rhsrs CASE     r    4    2 {entries}",
        "(8I4) (30I2) (3D24.17)",
        *sum(blocks, []),
        "",
    ]
    assert np.array_equal(read(saved("\r\n".join(sparse)), "b", 4), SIDES)


@pytest.mark.parametrize(
    ("form", "line", "values"),
    [
        ("(2F4.1)", "-1.5-2.5", [-1.5, -2.5]),
        ("(2E10.3)", " 0.150E 01-0.250-100", [1.5, -2.5e-101]),
        ("(1P2F6.2)", " 15.00-25.00", [1.5, -2.5]),
        ("(2(1X,E8.1))", "  1.5E+00 -2.5E+00      A0000007", [1.5, -2.5]),
        ("(2I3)", "100-20", [100, -20]),
    ],
)
def test_the_rules_of_fortran(saved, form, line, values):
    assert read(saved(one_column(form, line))).ravel().tolist() == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (boeing_text(SQUARE, "RSA"), "both triangles"),
        (boeing_text(MATRIX, "RSA"), "not square"),
        (boeing_text(SQUARE, "RSE"), "finite elements"),
        (one_column("(2F4.1)", "  15  25"), "no decimal point"),
        (one_column("(2F4.1)", " 1.5"), "line 7"),
        (one_column("(2A4)", " 1.5 2.5"), "line 4"),
    ],
    ids=range(6),
)
def test_refusals(saved, text, cause):
    assert cause in refusal(saved(text))
