"""The compiled parser against Python's float, which rounds correctly."""

import decimal
import math

import numpy as np
import pytest
from formats.reading import THOROUGH

from gerk_cli.formats.lines.blocks import Block
from gerk_cli.formats.lines.row_kernel import NUMBER
from gerk_cli.formats.lines.scanning import RowShape

CASES = 1_000_000 if THOROUGH else 10_000


def parse(tokens):
    block = Block("".join(f"{token}\n" for token in tokens).encode(), 1, len(tokens))
    return RowShape(np.array([NUMBER], np.uint8)).parse(block)


def assert_same_bits(tokens):
    expected = np.array([float(token) for token in tokens])
    np.testing.assert_array_equal(parse(tokens).ravel().view(np.uint64), expected.view(np.uint64))


def any_doubles(size):
    values = np.random.default_rng(0).integers(0, 1 << 64, size, np.uint64).view(float)
    return values[np.isfinite(values)].tolist()


@pytest.mark.parametrize("style", ["%r", "%.16e", "%.18e", "%.25e", "%.6g"])
def test_printed_doubles(style):
    assert_same_bits([style % value for value in any_doubles(CASES)])


@pytest.mark.parametrize("powers", [(-345, 289), (-30, 30), (-343, -320)])
def test_any_digits(powers):
    rng = np.random.default_rng(1)
    digits = rng.integers(0, 10**19, CASES, np.uint64) >> rng.integers(0, 64, CASES, np.uint64)
    assert_same_bits([f"{w}e{q}" for w, q in zip(digits, rng.integers(*powers, CASES), strict=True)])


def test_ties_go_to_even():
    odd = (2 * np.random.default_rng(2).integers(1 << 52, 1 << 53, CASES // 10) + 1).tolist()
    assert_same_bits([f"{w << shift}" for w in odd for shift in (0, 3, 9)])
    assert_same_bits([f"{w * 5**places}e-{places}" for w in odd for places in (1, 2, 3)])


def test_edges():
    edges = "0 -0 0e999 1e-999 5e-324 2.4703282292062327e-324 2.4703282292062328e-324 2.2250738585072011e-308"
    edges += " 2.2250738585072014e-308 1.7976931348623157e308 1.7976931348623158e308"
    edges += " 1e22 1e23 9007199254740993 .5 5."
    assert_same_bits([*edges.split(), "0." + "0" * 400 + "1e400", "1" + "0" * 300, "0" * 50])


def test_long_numbers_near_a_tie_are_right_or_declined():
    with decimal.localcontext(prec=60):
        for value in any_doubles(CASES // 20):
            tie = (decimal.Decimal(value) + decimal.Decimal(math.nextafter(value, 0))) / 2
            for token in (f"{tie:.18e}", f"{tie:.20e}", f"{tie:.50e}"):
                assert (parsed := parse([token])) is None or parsed.item() == float(token)


@pytest.mark.parametrize(
    "token",
    [
        "-",
        ".",
        "+.",
        "e5",
        "1e",
        "1e+",
        "1.2.3",
        "--1",
        "0x10",
        "1f",
        "nan",
        "inf",
        "1.8e308",
        "1e99999999999999999999",
    ],
)
def test_declines_what_is_not_a_finite_number(token):
    assert parse(["1", token, "2"]) is None
