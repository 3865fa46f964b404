"""Truncated and changed files give a result or a clean refusal."""

import contextlib
import faulthandler

import numpy as np
import pytest
from formats.producers import PRODUCERS
from formats.reading import THOROUGH, assemble, opened, random_matrix

from gerk_cli.errors import InputError

CASES = 1000 if THOROUGH else 60
CHANGES_A_FILE = 20


def spoil(content, rng):
    """Half the changes go next to a byte that is not 0, since HDF5 files are mostly padding."""
    content, used = bytearray(content), np.flatnonzero(np.frombuffer(content, np.uint8)[:-1])
    at = int(
        rng.choice(used) + rng.integers(2) if rng.integers(2) and len(used) else rng.integers(len(content))
    )
    if (kind := rng.integers(5)) == 0:
        return content[:at]
    if kind == 1:
        content[at] ^= 1 << rng.integers(8)
    elif kind == 2:
        content[at - at % 4 : at - at % 4 + 4] = [b"\xff\xff\xff\x7f", b"\xff" * 4, bytes(4)][rng.integers(3)]
    else:
        for place in [at, *rng.integers(len(content), size=0 if kind == 3 else 3)]:
            content[place] = rng.integers(256)
    return content


def cut(content, rng):
    """It keeps what tells the format: a signature, or three lines of a Harwell-Boeing header."""
    least = content.index(b"(") + 1 if content.startswith(b"A title") else min(32, len(content) - 1)
    return content[: rng.integers(least, len(content))]


@contextlib.contextmanager
def changed(path, rng, change):
    """The file, or one file of a folder."""
    file = rng.choice(sorted(file for file in path.rglob("*") if file.is_file())) if path.is_dir() else path
    content = file.read_bytes()
    file.write_bytes(change(content, rng))
    yield
    file.write_bytes(content)


def outcome(path):
    """The matrix; None for a refusal, or for a shape that changed to one too large to hold here."""
    try:
        with opened(path, memory=512 << 20) as source:
            if source.shape[0] * source.shape[1] < 10**6:
                with np.errstate(all="ignore"):
                    return assemble(source, 1 << 16)
            for _ in source.pieces(1 << 20):
                pass
    except InputError as error:
        assert path.name in str(error)
        assert str(error).replace("\n", "").isprintable()
    return None


@pytest.fixture(autouse=True)
def no_hang():
    faulthandler.dump_traceback_later(600, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PRODUCERS)
def test_damage_is_survived(name, tmp_path):
    (write, types), path, refused = PRODUCERS[name], tmp_path / "file", 0
    for seed in range(CASES // CHANGES_A_FILE):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, types[-1 - seed % len(types)], (4, 3), 0.6)
        write(path, matrix, rng)
        for _ in range(CHANGES_A_FILE):
            with changed(path, rng, spoil):
                result = outcome(path)
            refused += result is None
            if result is not None and name.startswith("npz"):
                np.testing.assert_array_equal(
                    result, matrix, "a checksum covers all of an npz file's content"
                )
    assert refused > CASES // 10


# Neither states its size: a part of a LIBSVM file has fewer rows, and one of PETSc's fewer objects.
@pytest.mark.parametrize("name", [name for name in PRODUCERS if name not in ("libsvm", "petsc")])
def test_a_file_cut_short_is_never_misread(name, tmp_path):
    (write, types), path, rng = PRODUCERS[name], tmp_path / "file", np.random.default_rng(1)
    matrix = random_matrix(rng, types[-1], (4, 3), 0.6)
    write(path, matrix, rng)
    for _ in range(CASES // 4):
        with changed(path, rng, cut):
            result = outcome(path)
        assert result is None or np.array_equal(result, matrix)
