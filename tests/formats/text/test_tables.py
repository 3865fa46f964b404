"""Tables as people and programs write them give the right numbers, or a message with the place."""

import numpy as np
import pytest
from formats.reading import content, opened, read, refusal
from formats.text_files import parser, saved

from gerk_cli import formats
from gerk_cli.system.workspace import Workspace

A = [[1500.5, -2], [0.25, 4]]
B = [[1.5], [-2], [3]]


@pytest.fixture(params=[False, True], ids=["python", "kernel"], autouse=True)
def either_parser(request):
    with parser(request.param):
        yield


@pytest.mark.parametrize(
    "text",
    [
        "1500.5,-2\n0.25,4",
        "1500.5, -2 \r\n .25 ,\t+4.\r\n",
        "1500.5,\t-2\n0.25,\t4\n",
        "1500.5,-2,\n0.25,4,\n\n\n",
        "  1.5005D+03   -2\r\t2.5e-1 \t 4\r\x1a",
        "1500.5\t-2\n0.25\t4\n",
        "1500.5|−2\n０．２５|4\n",
        "1500,5;-2\n0,25;4\n",
        "1500.5;-2\n0.25;4\n",
        "1500,5\t-2\n0,25\t4\n",
        "1500,5 -2\n0,25 4\n",
        "1.500,5;-2\n0,25;4\n",
        "1\N{NO-BREAK SPACE}500,5;-2\n0,25;4\n",
        '"1,500.5",-2\n0.25,4\n',
        '"1500,5",-2\n"0,25",4\n',
        '"1500.5" ,"-2"\n"0.25", "4"\n',
        "sep=;\n1500,5;-2\n0,25;4\n",
        "# x y\n1500.5 -2 # first\n\n% more\n0.25 4\n",
        "Run 3, second try\n\nSamples,2\nDate,2024-01-05\np,q\nm,s\n1500.5,-2\n,\n0.25,4\n",
        "Report;;\n;;\n;p;q\n;1500,5;-2\n;0,25;4\n",
        "time (s) height (m)\n---- ----\n1500.5 -2\n0.25 4\n",
        '"p\nin m","q, ""net"""\n1500.5,-2\n0.25,4\n',
        "#1.2\n2\t2\nName\tDescription\tp\tq\na\tna\t1500.5\t-2\nb\tna\t0.25\t4\n",
        ",p,p\n,mean,std\nsite,,\na,1500.5,-2\nb,0.25,4\n",
        "plot,p,q\n007,1500.5,-2\n012,0.25,4\n",
        ",0,1\n7,1500.5,-2\n3,0.25,4\n",
        ",400,410\n0,1500.5,-2\n1,0.25,4\n",
        ",0,b\n5,1500.5,-2\n2,0.25,4\n",
        ",,p,q\na,1,1500.5,-2\na,2,0.25,4\n",
        "0,1\n1500.5,-2.0\n0.25,4.0\n",
        "Unnamed: 0,p,q\n0,1500.5,-2\n1,0.25,4\n",
        "rownames,p,q\n1,1500.5,-2\n2,0.25,4\n",
        "country,2020,2021\nChad,1500.5,-2\nPeru,0.25,4\n",
        "day,p,q\n2024-01-05,1500.5,-2\n2024-01-06,0.25,4\n",
        '"","V1","V2"\n"1",1500.5,-2\n"2",0.25,4\n',
        '"";"V1";"V2"\n"1";1500,5;-2\n"2";0,25;4\n',
        '"V1" "V2"\n"1" 1500.5 -2\n"2" 0.25 4\n',
        "V1\tV2\n1\t1500.5\t-2\n2\t0.25\t4\n",
        '"1" 1500.5 -2\n"2" 0.25 4\n',
        "\tp\tq\n0\t1500.5\t-2\n1\t0.25\t4\n",
        "1500.5,-2;\n0.25,4;\n",
        "1500.5 -2;\n0.25 4\n",
        "1500.5,-2# one\n0.25,4 # 2nd\n",
        "a,1500.5,-2 # one\nlot 2 #3,0.25,4\n",
        "sep=tab\n1 500.5\t-2\n0.25\t4\n",
        "rate,k\n1/s,10^3 m\n1500.5,-2\n0.25,4\n",
        "```csv\nname,p,q\n,-,-\na,1500.5,-2\nb,0.25,4\n```\n",
        "400 450\n1 1500.5 -2\n2 0.25 4\n",
        "400\t450\nleft\t1500.5\t-2\nright\t0.25\t4\n",
        "id,400,450\n17,1500.5,-2\n5,0.25,4\n",
        "#,p,q\n1,1500.5,-2\n2,0.25,4\n",
        "p,site,q,why\n1500.5,north,-2,\n0.25,north,4,2nd try\n",
        "Run 3\ns 1, 1500.5, -2\ns 2, 0.25, 4\n",
        "Mine, all mine\n\ns 1;1500,5;-2\ns 2;0,25;4\n",
        "gene,p,q\nA|17|x,1500.5,-2\nB|29|x,0.25,4\n",
        ",p,q\n% fat,1500.5,-2\n#g2,7,7\ng3,0.25,4\n",
        "row,col,value\n1,1,1500.5\n2,2,4\n1,2,-2\n2,1,0.25\n",
        "v j i\n1500.5 0 0\n4 1 1\n-2 1 0\n0.25 0 1\n",
    ],
)
def test_matrix(text, tmp_path):
    assert read(saved(tmp_path, text)).tolist() == A


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n3\n",
        "1.5,-2,3\n",
        "p q r\n1.5 -2 3\n",
        "1,5\n-2\n3\n",
        "Messung 3\n\nWert\n1,5\n-2,0\n3,0\n",
        'Report\n""\nvalue\n1.5\n-2\n3\n',
        "sep=;\n1,5\n-2,0\n3,0\n",
        "0\n1.5\n-2.0\n3.0\n",
        "0\n1.5\n-2\n3\n",
        ",0\n0,1.5\n1,-2\n2,3\n",
        "0,1.5\n1,-2\n2,3\n",
        '"x"\n"1" 1.5\n"2" -2\n"3" 3\n',
        "a,b,c\n7,1.5,0\n8,-2,0\n9,3,0\n",
        "value,remark\n1.5,ok\n-2,\n3,ok\n",
    ],
)
def test_vector(text, tmp_path):
    assert read(saved(tmp_path, text), "b", 3).tolist() == B


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,1\n1,2\n1,3\n", [[1, 1], [1, 2], [1, 3]]),
        ("x,y\n1,5\n2,25\n", [[1, 5], [2, 25]]),
        ("0,1,2,3\n4,5,6,7\n", [[0, 1, 2, 3], [4, 5, 6, 7]]),
        ("0\n0.5\n1\n", [[0], [0.5], [1]]),
        ("100 200\n300 400\n", [[100, 200], [300, 400]]),
        ("Table 1; week 3\n112 236\n242 161\n", [[112, 236], [242, 161]]),
        ("1,250;2,500\n", [[1.25, 2.5]]),
        ("1.250;2,5\n", [[1250, 2.5]]),
        ("p,q\nTrue,FALSE\n", [[1, 0]]),
        ("7", [[7]]),
        ("0.1234-310 1\n", [[0.1234e-310, 1]]),
        (" (1.0e+00+2.0e+00j)  (3.0e+00+-4.0e-01j)\n", [[1 + 2j, 3 - 0.4j]]),
        ("1,2\n(1+2j),-2j\n3,4\n", [[1, 2], [1 + 2j, -2j], [3, 4]]),
        ("1,5+2,5i;0-1i\n", [[1.5 + 2.5j, -1j]]),
        ("1.0 + 2.0im\n3.0 - 4.0im\n", [[1 + 2j], [3 - 4j]]),
        ("1.0 - 2.0im\n3.0 - 4.0im\n", [[1 - 2j], [3 - 4j]]),
        (" ( 1.5 , -2) (0,+1e1)\n", [[1.5 - 2j, 10j]]),
        ("p,q\n(1,2),(3,4)\n", [[1 + 2j, 3 + 4j]]),
        ("Re(z),Im(z),t\n1,2,3\n", [[1 + 2j, 3]]),
        ("i,j,real,imag\n0,1,1,2\n", [[0, 1 + 2j]]),
        ("Umsatz\n1 250,5\n12 400,25\n", [[1250.5], [12400.25]]),
        ("Umsatz\n1 250\n12 050\n", [[1250], [12050]]),
        ("value\n1,250\n12,400,500.5\n", [[1250], [12400500.5]]),
        ("name value\na 1,5\nb 2,5\n", [[1.5], [2.5]]),
        (",p\nACTB,1\nTP53,5\nALL,2\n", [[1], [5], [2]]),
    ],
)
def test_lookalikes_and_other_numbers(text, expected, tmp_path):
    assert read(saved(tmp_path, text)).tolist() == expected


def test_the_length_needed_keeps_a_first_zero(tmp_path):
    assert read(saved(tmp_path, "0\n1.0\n2.5\n"), "b", 3).tolist() == [[0], [1], [2.5]]


@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(codec, tmp_path):
    path = saved(tmp_path, "Größe;€\r\n1500,5;-2\r\n0,25;4\r\n".encode(codec))
    assert read(path).tolist() == A
    assert read(f"{path}:Größe", "b").tolist() == [[1500.5], [0.25]]


@pytest.mark.parametrize("codec", ["cp1251", "shift_jis", "gbk", "koi8_r"])
def test_other_code_pages_keep_their_numbers(codec, tmp_path):
    assert read(saved(tmp_path, "Вес;Рост\n1500,5;-2\n0,25;4\n".encode(codec))).tolist() == A


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,,6\n", "line 2, column 2: the cell is empty"),
        ("1,,3\n4,5,6\n", "line 1, column 2: the cell is empty"),
        (",2.5,3\n4,5,6\n7,8,9\n", "line 1, column 1: the cell is empty"),
        ("1.5,2,\n4,5,6\n", "line 1, column 3: the cell is empty"),
        ("1\t\t3\n4\t5\t6\n", "line 1, column 2: the cell is empty"),
        ("p,q\n1.5,\n2.5,\n", 'line 2, column 2 ("q"): the cell is empty'),
        (",p,q\na,,\nb,1,2\n", 'line 2, column 2 ("p"): the cell is empty'),
        ('x\n1.5\n""\n2\n', 'line 3, column 1 ("x"): the cell is empty'),
        ("NA\n1\n2\n", 'line 1, column 1: "NA" marks a missing value'),
        ("1\n#N/A\n2\n", 'line 2, column 1: "#N/A" marks a missing value'),
        ("1 2\n3 nan\n", '"nan" is not a finite number'),
        ("1 2\n3 1e999\n", '"1e999" is not a finite number'),
        ("1.5,abc,3\n4,5,6\n", 'line 1, column 2: "abc" is not a number'),
        ("abc,2.5,3\n4,5,6\n", 'line 1, column 1: "abc" is not a number'),
        ("x\n64.07x\n1\n2\n", 'line 2, column 1 ("x"): "64.07x" is not a number'),
        ("x\nabout 2.5\n1\n2\n", 'line 2: "about 2.5" has 2 cells'),
        ("1\nx\n2\n3\n", 'line 2, column 1: "x" is not a number'),
        ("1 1_000\n", "not a number"),
        ("1 (2.5)\n", "not a number"),
        ("1 2.5-100\n", "not a number"),
        ("1,2,3\n4,5\n", 'line 2: "4,5" has 2 cells, but the table has 3 columns'),
        ("2 3\n1 2 3\n4 5 6\n", 'line 1: "2 3" has 2 cells'),
        ("1 2\n3 4\n5 6 7\n", 'line 3: "5 6 7" has 3 cells'),
        ("1,5;2\n2.5;3\n", 'line 2, column 1: "2.5" has another decimal mark'),
        ("1.250;20\n", "could be 1250 or 1.250"),
        ('"1,250",20\n', "could be 1250 or 1.250"),
        ("0,1,2,3\n4,0,6,1\n", "could be data, or the header that pandas writes"),
        ('1,2,3\n4,"5,6\n', "line 2: a quoted cell does not end"),
        ("1 kg\n2 kg\n", "file:COLUMN"),
        ("p,q\n1,5 kg\n2,7 kg\n", '"5 kg" is not a number'),
        (",p\na,1\nb,2\nTotal,3\n", 'line 4: "Total,3" looks like a row of totals'),
        ("2.0;0\n1.5;x\ny;\n1\n", 'line 4: "1" has 1 cell'),
        ("2020\t2021\tp\n\t\tq\n", "line 2, column 1: the cell is empty"),
        (",p\na,1\nb,2\nAll,3\n", "looks like a row of totals"),
        (",p\na,1\nb,2\nMean,1.5\nSD,0.7\n", 'line 4: "Mean,1.5" looks like a row of totals'),
        (",p\nTotal,3\na,1\nb,2\n", 'line 2: "Total,3" looks like a row of totals'),
        ("site,p\na,1\nb,2\n,3\n", "looks like a row of totals"),
        ("Image\n112,146,175\n201,130,122\n", "could be one number, or 3 numbers"),
        ("Image\n112 146 175\n201 130 122\n", "could be one number, or 3 numbers"),
        ("Run A\n1,5\n2,7\n", "could be one number, or 2 numbers"),
        ("1 250\t3\n2 500\t4\n", "could be 2 numbers, or 3 numbers"),
        ("a|1|x,2.5\nb|2|y,3.5\n", "could be parted in two ways"),
        ("100 200\n300\n400 500\n", 'line 2: "300" has 1 cell'),
        ("112,146,175\n112,146\n100,200,300\n", 'line 2: "112,146" has 2 cells'),
        ("1.5E+00-2.5E+00\n3.5E+00 4.5E+00\n", "line 1"),
        ("1.5;2.5\n3.5,4.5\n5.5,6.5\n", "line 1"),
        ("2 3\n1 5 6\n2 7 8\n", 'line 1: "2 3" has 2 cells'),
        ("a 1,5\nb 2,5\n", "could be parted in two ways"),
        ("gene,y\na,about 2.5\nb,1\nc,2\n", '"about 2.5" is not a number'),
        ("2,5;(1,5)\n", "not a number"),
        ("p,q\n", "is not a row of numbers"),
        ("# nothing\n\n", "holds only comments"),
        ("1 2\n3 \x1b[31m\n", r'"\x1b[31m" is not a number'),
    ],
)
def test_refusals(text, message, tmp_path):
    assert message in refusal(saved(tmp_path, text))


def test_commas_that_could_be_decimal_marks_are_refused_for_b(tmp_path):
    assert 'line 1: "1,5" could be one number' in refusal(saved(tmp_path, "1,5\n2,25\n"), "b", 2)
    assert read(saved(tmp_path, "1,5\n2,05\n"), "b", 2).tolist() == [[1.5], [2.05]]
    assert read(saved(tmp_path, "sep=,\n1,5\n2,25\n"), "b", 2).tolist() == [[1, 5], [2, 25]]


def test_a_column_is_read_whatever_the_others_hold(tmp_path):
    path = saved(tmp_path, 'x,site,y,z,x\n1.5,"a, b",,1i,7\n-2,c,NA,2,8\n3,c,4,3,9\n')
    assert read(f"{path}:x", "b").tolist() == B
    assert read(f"{path}:x", "b").dtype == float
    assert read(f"{path}:x.1", "b").tolist() == [[7], [8], [9]]
    assert read(f"{path}:z", "b").tolist() == [[1j], [2], [3]]
    assert 'line 2, column 3 ("y")' in refusal(f"{path}:y", "b")
    assert "site" in refusal(f"{path}:w", "b")
    assert "text" in refusal(f"{path}:site", "b")


@pytest.mark.parametrize(
    ("text", "names"),
    [("# p,q\n1.5,2\n", ["p", "q"]), ("1.5 2\n", ["1", "2"]), ("p,q\nm,s\n1.5,2\n", ["p", "q"])],
)
def test_names_of_columns(text, names, tmp_path):
    _, found = formats.describe(str(saved(tmp_path, text)), Workspace())
    assert [candidate.name for candidate in found] == [None, *names]


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        ("1 2\n3 4\n\n\n", []),
        ("64.07x\n1\n", ['Line 1 of F ("64.07x") was taken as a header. Correct it if it is a value.']),
        (
            "# a\n1\n\n# b\n2\n",
            ["Skipped 1 empty or comment line at the top", "Skipped 2 empty or comment lines"],
        ),
        ("Run\n;p\n0;1,5\n", ["Lines 1 to 2 of F", "decimal marks", "Column 1 of F was taken as the names"]),
        ("id,p\n1,5\n2,6\n3,8\n", ["Line 1", 'Column 1 ("id") of F was taken as the names']),
        ("1,5,0\n2,6,1\n3,8,1\n", ["Column 1 of F counts the rows, and was read as data"]),
        ("p,q\n1,ok\n2,ok\n", ["Line 1", 'Skipped 1 column of text or ids in F: 2 ("q")']),
        (",p\na,1\n% fat,2\n", ["Line 1", "Line 3 of F", "Column 1"]),
        ("0,1,2\n4,0,6\n", ["was read as data, not as a header"]),
    ],
)
def test_notes_say_what_was_skipped(text, notes, tmp_path):
    with opened(saved(tmp_path, text)) as source:
        assert len(source.notes) == len(notes)
        for note, expected in zip(source.notes, notes, strict=True):
            assert expected in note.replace(source.label, "F")


@pytest.mark.parametrize(("late", "value"), [("2,5", 2.5), ("2.5", 2.5), ("2+1i", 2 + 1j)])
def test_what_first_appears_far_down_is_read(late, value, tmp_path):
    with opened(saved(tmp_path, "1000000000;2000000000\n" * 4000 + f"1;{late}\n"), threads=2) as source:
        np.testing.assert_array_equal(content(source)[-2:], [[1e9, 2e9], [1, value]])


def test_a_fault_far_down_has_its_line(tmp_path):
    path = saved(tmp_path, "p,q\r\n" + "1.000000000,2.000000000\r\n" * 4000 + "1,\r\n")
    assert 'line 4,002, column 2 ("q")' in refusal(path, threads=2)
    assert read(f"{path}:p", "b").sum() == 4001
