import bz2
import gzip
import lzma

import pytest
from formats.reading import content, opened, read, refusal
from formats.text_files import parser, saved

REAL = "coordinate real general"


@pytest.fixture(params=[False, True], ids=["python", "kernel"], autouse=True)
def either_parser(request):
    with parser(request.param):
        yield


def market(folder, kind, body):
    return saved(folder, f"%%MatrixMarket {'' if kind.startswith('vector') else 'matrix '}{kind}\n{body}")


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        (REAL, "2 2 3\n2 1 1.5\n1 2 4\n2 1 1\n", [[0, 4], [2.5, 0]]),
        (REAL, "1 2 0\n", [[0, 0]]),
        (REAL, "1 3 3\n+1 1 +1.5D+03\n1 2 1q-1\n1.0 3 .1234-310\n", [[1500, 0.1, 0.1234e-310]]),
        (REAL, f"1 1 1\n{'0' * 30}1 1 0.{'0' * 2000}25e2001\n", [[2.5]]),
        ("coordinate integer general", "1 2 2\n1 1 -9223372036854775808\n1 2 3.0\n", [[-(2.0**63), 3]]),
        ("coordinate unsigned-integer general", "1 1 2\n" + "1 1 18446744073709551615\n" * 2, [[2.0**65]]),
        ("coordinate pattern symmetric", "2 2 2\n2 1\n2 2\n", [[0, 1], [1, 1]]),
        ("coordinate double symmetric", "2 2 2\n1 1 3\n1 2 5\n", [[3, 5], [5, 0]]),
        ("coordinate real skew-symmetric", "2 2 1\n2 1 5\n", [[0, -5], [5, 0]]),
        ("coordinate complex hermitian", "2 2 2\n1 1 3 0\n2 1 1 2\n", [[3, 1 - 2j], [1 + 2j, 0]]),
        ("coordinate complex symmetric", "2 2 1\n2 1 1 2\n", [[0, 1 + 2j], [1 + 2j, 0]]),
        ("array real general", "2 3\n1\n2\n3\n4\n5\n6\n", [[1, 3, 5], [2, 4, 6]]),
        ("array integer symmetric", "2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
        ("array real skew-symmetric", "3 3\n1\n2\n3\n", [[0, -1, -2], [1, 0, -3], [2, 3, 0]]),
        ("array real skew-symmetric", "1 1\n", [[0]]),
        ("array complex hermitian", "2 2\n1 0\n2 1\n3 0\n", [[1, 2 - 1j], [2 + 1j, 3]]),
        ("vector array real general", "2\n1\n2\n", [[1], [2]]),
        ("vector coordinate complex", "3 2\n3 1 2\n3 1 0\n", [[0], [0], [2 + 2j]]),
    ],
)
def test_every_kind(kind, body, expected, tmp_path):
    assert read(market(tmp_path, kind, body)).tolist() == expected


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(("end", "codec"), [("\n", "latin-1"), ("\r\n", "utf-16"), ("\r", "utf-8-sig")])
def test_free_form(pack, end, codec, tmp_path):
    text = "\n %matrixmarket  MATRIX\tCoordinate Real GENERAL \n%é\n\n 2\t2  2 % sizes\n\n1 1\t1.\n %\n 2 2 2E0 % last"
    assert read(saved(tmp_path, pack(text.replace("\n", end).encode(codec)))).tolist() == [[1, 0], [0, 2]]


@pytest.mark.parametrize("start", ["%%MatrixMarkt", "x%%MatrixMarket", "Output:\n%%MatrixMarket"])
def test_a_damaged_banner_does_not_make_it_a_table(start, tmp_path):
    assert read(saved(tmp_path, f"{start} matrix {REAL}\n1 2 1\n1 2 5\n")).tolist() == [[0, 5]]


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("coordinate real", "1 1 0\n", "line 1: the banner must name"),
        ("coordinate quaternion general", "1 1 0\n", '"quaternion" is not a known field'),
        ("array pattern general", "1 1\n", "cannot have the field pattern"),
        ("vector array real symmetric", "1\n1\n", "a vector cannot be symmetric"),
        (REAL, "% only this\n", "line 2: the file ends before its size line"),
        (REAL, "2 2\n", 'line 2: "2 2" is not the size line'),
        (REAL, "2 -2 1\n", "is not the size line"),
        (REAL, "0 2 0\n", "is empty"),
        (REAL, f"{2**63} 2 0\n", "over the limit"),
        ("array real symmetric", "2 3\n", "cannot be symmetric"),
        (REAL, "2 2 2\n1 1 1\n", "line 3: the file ends after 1 of the 2 entries"),
        (REAL, "2 2 1\n1 1 1\n%\n2 2 1\n", 'line 5: the entry "2 2 1" is one more than the 1'),
        ("array real symmetric", "2 2\n1\n2\n2\n3\n", "line 6"),
        (REAL, "2 2 1\n0 1 1\n", "row index that is not a whole number from 1 to 2"),
        (REAL, "2 2 1\n1 3 1\n", "column index"),
        (REAL, "2 2 1\n1 1.5 1\n", "column index"),
        (REAL, f"2 2 1\n{2**64 + 1} 1 1\n", "row index"),
        (REAL, "2 2 1\n1 1 1 2\n", "make the banner's field complex"),
        (REAL, "2 2 2\n1 1\n1 2 2 2\n", 'line 3: "1 1" has 2 items'),
        (REAL, "2 2 1\n1 1-2\n", "has 2 items"),
        (REAL, "2 2 1\n1 1 1,5\n", '"1,5" is not a number'),
        (REAL, "2 2 1\n1 1 1.5e\n", '"1.5e" is not a number'),
        (REAL, "2 2 1\n1 1 NaN\n", 'line 3: "NaN" is not a finite number'),
        (REAL, "2 2 1\n1 1 1e309\n", "not a finite number"),
        ("coordinate integer general", "2 2 1\n1 1 2.7\n", "has a fraction"),
        ("coordinate real symmetric", "2 2 2\n2 1 5\n1 2 5\n", 'line 4: the entry "1 2 5" lies above'),
    ],
)
def test_refusals(kind, body, message, tmp_path):
    assert message in refusal(market(tmp_path, kind, body))


@pytest.mark.parametrize("threads", [1, 3])
def test_a_fault_far_down_has_its_line(threads, tmp_path):
    body = "2 2 3001\r\n" + "2 1 1\r\n\r\n" * 3000 + "1 2 1\r\n"
    with (
        opened(market(tmp_path, "coordinate real symmetric", body), threads=threads) as source,
        pytest.raises(ValueError, match="line 6,003: .* both triangles"),
    ):
        list(source.pieces(1000))


def test_indices_beyond_32_bits(tmp_path):
    with opened(market(tmp_path, REAL, f"{2**33} 1 1\n{2**33} 1 5\n")) as source:
        assert [piece.rows.tolist() for piece in source.pieces(1 << 20)] == [[2**33 - 1]]


@pytest.mark.parametrize(
    ("kind", "body", "note"),
    [
        ("coordinate real skew-symmetric", "1 1 1\n1 1 3\n", "kept as written"),
        (REAL, "1 1 1\n1 1 3", "line end"),
    ],
)
def test_notes(kind, body, note, tmp_path):
    with opened(market(tmp_path, kind, body)) as source:
        assert content(source).tolist() == [[3]]
        assert note in source.notes[0]
