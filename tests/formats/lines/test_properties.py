"""Random matrices come back exactly from text, and damaged text gives a result or a clean refusal."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from formats.reading import THOROUGH, assemble, opened, random_matrix, read
from formats.text_files import parser, saved

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.formats import outgoing, text
from gerk_cli.formats.lines import printing
from gerk_cli.formats.text.labels import text_labels
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.opening import open_store
from gerk_cli.system.workspace import Workspace


def mmwrite(matrix, sparse, symmetry="general"):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, scipy.sparse.coo_array(matrix) if sparse else matrix, symmetry=symmetry)
    return stream.getvalue()


def savetxt(matrix, **settings):
    stream = io.BytesIO()
    np.savetxt(stream, matrix, **settings)
    return stream.getvalue()


def to_csv(matrix, named=True, codec="utf-8", **settings):
    columns = [f"größe {at}" for at in range(matrix.shape[1])] if named else None
    return pd.DataFrame(matrix, columns=columns).to_csv(**settings).encode(codec)


WRITERS = {
    "mtx coordinate": lambda matrix: mmwrite(matrix, True),
    "mtx array": lambda matrix: mmwrite(matrix, False),
    "mtx gzip": lambda matrix: gzip.compress(mmwrite(matrix, True), mtime=0),
    "savetxt": savetxt,
    "savetxt commas": lambda matrix: savetxt(matrix, delimiter=",", header="made up"),
    "pandas": lambda matrix: to_csv(matrix, named=False),
    "pandas tabs": lambda matrix: to_csv(matrix, index=False, sep="\t", codec="utf-16"),
    "pandas quoted": lambda matrix: to_csv(matrix, quoting=1, lineterminator="\r\n", codec="utf-8-sig"),
    "pandas semicolons": lambda matrix: to_csv(matrix, sep=";", decimal=",", codec="cp1252"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_reads_what_others_write(name, tmp_path):
    for seed in range(300 if THOROUGH else 18):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, ["f8", "c16", "i8"][seed % 3], density=rng.choice([0, 0.3, 1]))
        with parser(compiled=seed % 2):
            found = read(saved(tmp_path, WRITERS[name](matrix)))
        np.testing.assert_array_equal(found, matrix * 1.0, f"seed {seed}")


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("symmetry", ["symmetric", "skew-symmetric", "hermitian"])
def test_symmetries(symmetry, sparse, tmp_path):
    for seed in range(100 if THOROUGH else 6):
        rng = np.random.default_rng(seed)
        half = random_matrix(rng, "c16", (int(rng.integers(2, 30)),) * 2, 0.7)
        matrix = half + {"symmetric": half.T, "skew-symmetric": -half.T, "hermitian": half.conj().T}[symmetry]
        with parser(compiled=seed % 2):
            np.testing.assert_array_equal(read(saved(tmp_path, mmwrite(matrix, sparse, symmetry))), matrix)


LOADERS = {
    ".mtx": lambda path, _: scipy.sparse.coo_array(scipy.io.mmread(path)).toarray(),
    ".csv": lambda path, kind: np.loadtxt(path, kind, delimiter=",", ndmin=2),
    ".txt": lambda path, kind: np.loadtxt(path, kind, ndmin=2),
}


@pytest.mark.parametrize(
    ("suffix", "form"),
    [(".mtx", "sparse"), *((suffix, form) for suffix in LOADERS for form in ("vector", "array", "store"))],
)
def test_what_is_written_reads_back_exactly(suffix, form, tmp_path, monkeypatch):
    monkeypatch.setattr(outgoing, "TILE_BYTES", 160)
    monkeypatch.setattr(printing, "_NUMBERS_AT_ONCE", 8)
    path = tmp_path / "out"
    for seed in range(200 if THOROUGH else 12):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, ["f4", "f8", "c8", "c16"][seed % 4], density=rng.choice([0, 0.3, 1]))
        matrix *= 10.0 ** rng.integers(-320, 300, matrix.shape) if seed % 2 else 1
        values = matrix[:, 0] if form == "vector" else matrix
        with Workspace() as workspace:
            if form in ("store", "sparse"):
                values = scipy.sparse.csr_array(matrix) if form == "sparse" else matrix
                values = open_store(array_source(values, "A"), workspace)
            formats.write(str(path), suffix, values, "x", workspace)
        expected = matrix[:, :1] if form == "vector" else matrix
        np.testing.assert_array_equal(read(path), expected)
        np.testing.assert_array_equal(LOADERS[suffix](path, complex if seed % 4 > 1 else float), expected)


def test_a_stream_has_17_digits():
    text.write_stream(stream := io.StringIO(), np.array([0.1, 0]))
    assert stream.getvalue() == "1.0000000000000001e-01\n0.0000000000000000e+00\n"


def spoil(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 3])):
        at, kind = int(rng.integers(len(content) + 1)), rng.integers(5)
        byte = bytes([rng.choice(list(b'0159+-.,;e \t\n\r"%#j')) if rng.integers(3) else rng.integers(256)])
        start, stop, new = [(at, len(content), b""), (at, at + 1, b""), (at, at, byte), (at, at + 1, byte)][
            min(kind, 3)
        ]
        content[start:stop] = new
    return bytes(content)


def outcome(path, compiled):
    try:
        with parser(compiled), opened(path) as source:
            return (
                assemble(source, 1 << 16).tolist()
                if np.prod(source.shape, dtype=float) < 1e6
                else source.shape
            )
    except InputError as error:
        assert path.name in str(error)
        assert str(error).replace("\n", "").isprintable()
        return None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_both_parsers_survive_damage_and_agree(name, tmp_path):
    cases, refused = 1000 if THOROUGH else 60, 0
    for seed in range(cases):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, ["f8", "f8", "c16", "i1"][seed % 4], tuple(rng.integers(1, 5, 2)), 0.7)
        path = saved(tmp_path, spoil(WRITERS[name](matrix), rng))
        result = outcome(path, compiled=False)
        assert outcome(path, compiled=True) == result, f"seed {seed}"
        refused += result is None
    assert refused > cases // 10


def test_labels_survive_damage(tmp_path):
    samples = [b"a\nb\na\n", b",g\n0,7\n1,8\n2,7\n", b'"x"\n"1" "a"\n"2" "b"\n"3" "a"\n', b"1;2;1\r\n"]
    for seed in range(1000 if THOROUGH else 100):
        path = saved(tmp_path, spoil(samples[seed % 4], np.random.default_rng(seed)))
        try:
            source = text_labels(str(path), Workspace(), 3, "groups")
            assert source is None or source.shape == (3, 1)
        except InputError as error:
            assert path.name in str(error)
