import gzip

import numpy as np
import pytest
from formats.reading import THOROUGH, opened, random_matrix, read, refusal
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from gerk_cli.formats import detection, spill
from gerk_cli.formats.libsvm import parsed

ROWS = [["1.5", "1:2.5", "3:-1"], ["-2"], ["+1", "2:4e-1", "3:7"], ["0", "1:1"]]
A, B = [[2.5, 0, -1], [0, 0, 0], [0, 0.4, 7], [1, 0, 0]], [[1.5], [-2], [1], [0]]


@pytest.fixture(params=["python", "kernel"], autouse=True)
def parser(request, monkeypatch):
    if request.param == "kernel":
        monkeypatch.setattr(parsed, "COMPILE_BYTES", 0)
        monkeypatch.setattr(parsed, "_BLOCK_BYTES", 500)
        monkeypatch.setattr(spill, "_HELD_BYTES", 100)


def text(between=" ", end="\n", rows=ROWS):
    return "".join(between.join(row) + end for row in rows)


def test_it_reads_what_scikit_learn_does(tmp_path):
    path = str(tmp_path / "train")
    for seed in range(200 if THOROUGH else 8):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, shape=(60, 30), density=rng.choice([0.1, 1]))
        queries = rng.integers(9, size=60) if seed % 3 else None
        dump_svmlight_file(matrix, rng.standard_normal(60), path, zero_based=bool(seed % 2), query_id=queries)
        expected, labels = load_svmlight_file(path)
        assert np.array_equal(read(path), expected.toarray())
        assert np.array_equal(read(path, "b", 60)[:, 0], labels)


SAVED = {
    "tabs": text("\t", "\r\n").encode("utf-16"),
    "commas": text(",", ",,\r").encode("utf-8-sig"),
    "decimal commas": text(";").replace(".", ",").encode(),
    "decimal commas and spaces": text().replace(".", ",").encode(),
    "decimal commas in labels": text("\t").replace("1.5", "1,5").encode(),
    "quotes": text('","', '"\n"').removesuffix('"').join('" ').encode(),
    "quoted lines": text(" ", '"\n"').removesuffix('"').join('" ').encode(),
    "a title": ("Week 3; 12 samples\n;;\n" + text(";", "\n;;\n")).encode(),
    "comments": ("# 5 1:9\n" + text(" ", " # 2:5\n\n")).encode(),
    "names": text(";", rows=[["a name", *row] for row in ROWS]).encode(),
    "remarks": text(",", ",checked\n").encode(),
    "unsorted": text(rows=[[row[0], *row[:0:-1]] for row in ROWS]).encode(),
    "compressed": gzip.compress(text().encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_as_people_save_it(tmp_path, form):
    (path := tmp_path / "train").write_bytes(SAVED[form])
    assert read(path).tolist() == A and read(path, "b", 4).tolist() == B


def test_a_late_index_of_zero_shifts_all_columns(tmp_path):
    (path := tmp_path / "train").write_text("1 1:5\n" * 1000 + "2 0:7\n")
    assert read(path).tolist() == [[0, 5]] * 1000 + [[7, 0]]


def test_counting_from_zero_is_noted(tmp_path):
    (path := tmp_path / "train").write_text("# Column indices are zero-based\n" + text())
    with opened(path) as source:
        assert source.shape == (4, 4) and "from 0" in source.notes[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 1:2 1:3", "comes twice"),
        ("1 1:nan", "no finite value"),
        ("1 1:2 3", "not a pair"),
        ("1 -1:2", "not a pair"),
        ("1 1:2.5.1:3", "not a pair"),
        ("1:2 2:3", "label"),
        ("#DIV/0! 1:2", "label"),
        ("1 #N/A 2:1", "not a pair"),
        ("cat 1:2", "label"),
        ("1 3000000000:1", "index over"),
        ("1,2 1:1", "label"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    (path := tmp_path / "train").write_text(f"{text()}{line}\n")
    assert "line 5" in (message := refusal(path)) and cause in message


def test_a_bad_first_row_is_not_taken_for_a_title(tmp_path):
    (path := tmp_path / "train").write_text("1.5 1:2.5 3: 1.25\n" + text())
    assert "line 1" in refusal(path)


def test_several_labels_are_not_taken_for_a_decimal_comma(tmp_path):
    (path := tmp_path / "train").write_text("1,2 1:1 4:1\n3,5 2:1\n")
    assert "several labels" in refusal(path)


@pytest.mark.parametrize(
    "table", ["y,time\n1.5,12:30\n2.5,13:45\n", "12:30 1.5\n13:45 2.5\n", "1 09:05\n2 10:15\n"]
)
def test_a_table_with_times_is_not_taken_for_it(tmp_path, table):
    assert detection.identify(table.encode(), "table") is detection.TEXT
