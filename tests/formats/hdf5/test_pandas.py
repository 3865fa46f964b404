import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from formats.reading import THOROUGH, assemble, content, opened, read, refusal

import gerk_cli
from gerk_cli.errors import InputError

pytest.importorskip("tables")
pytestmark = pytest.mark.filterwarnings("ignore")

both_formats = pytest.mark.parametrize("kind", ["fixed", "table"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.h5"


def mixed(rng, rows=9):
    types = rng.choice(["f8", "f4", "i8", "u1", "bool"], 7)
    return pd.DataFrame(
        {f"é{at}": rng.uniform(0, 100, rows).astype(dtype) for at, dtype in enumerate(types)},
        index=[f"gene {at}" for at in rng.permutation(rows)],
    )


@both_formats
@pytest.mark.parametrize("seed", range(40 if THOROUGH else 3))
def test_blocks_of_several_types_keep_their_order_and_names(path, kind, seed):
    frame = mixed(np.random.default_rng(seed))
    extra = {"data_columns": ["é2"]} if kind == "table" and seed % 2 else {}
    frame.to_hdf(path, key="data/frame", format=kind, complevel=seed % 3, **extra)
    with opened(path) as source:
        np.testing.assert_array_equal(content(source), frame.to_numpy(float))
        assert (list(source.row_names), list(source.column_names)) == (list(frame.index), list(frame))


@both_formats
def test_text_and_times_are_left_out_and_text_names_the_rows(path, kind):
    times = pd.date_range("2020", periods=3)
    frame = pd.DataFrame({"when": times, "x": [1.5, 2, 3], "id": ["c", "a", "b"], "n": [4, 5, 6]})
    frame.to_hdf(path, key="f", format=kind)
    with opened(path) as source:
        np.testing.assert_array_equal(content(source), frame[["x", "n"]])
        assert list(source.row_names) == ["c", "a", "b"]
        assert source.notes[0].endswith("when, id.")
    assert "no numbers" in refusal(f"{path}:f/when")


@both_formats
@pytest.mark.parametrize(
    ("index", "names"),
    [
        (None, ["0", "1"]),
        ([1, 0], ["1", "0"]),
        (pd.date_range("2020-01-31", periods=2), ["2020-01-31", "2020-02-01"]),
        (pd.MultiIndex.from_tuples([("b", 7), ("a", 8)], names=["u", "v"]), ["b 7", "a 8"]),
    ],
)
def test_kinds_of_index(path, kind, index, names):
    pd.DataFrame([[1.0, 2], [3, 4]], index).to_hdf(path, key="A", format=kind)
    pd.Series([5.0, 6], index).to_hdf(path, key="b", format=kind)
    with opened(path) as A, opened(path, "b", 2) as b:
        np.testing.assert_array_equal(np.c_[content(A), content(b)], [[1, 2, 5], [3, 4, 6]])
        assert A.column_names is None and b.flat
        assert list(A.row_names) == list(b.row_names) == names
        assert A.names_guessed == (index is None)


@pytest.mark.parametrize(
    "columns", [["b", 2, "a"], pd.MultiIndex.from_tuples([("b", 1), ("a", 2), ("a", 1)])]
)
def test_columns_with_names_of_several_kinds(path, columns):
    pd.DataFrame({0: [1.5], 1: [2], 2: [3.5]}).set_axis(columns, axis=1).to_hdf(path, key="f")
    np.testing.assert_array_equal(read(path), [[1.5, 2, 3.5]])


@both_formats
def test_columns_by_name(path, kind):
    frame = mixed(np.random.default_rng(0))
    frame.to_hdf(path, key="f", format=kind)
    np.testing.assert_array_equal(read(f"{path}:f/é3", "b"), frame[["é3"]])
    np.testing.assert_array_equal(read(f"{path}:f/é5,é0..é1"), frame[["é5", "é0", "é1"]].to_numpy(float))
    assert "no column named é9" in refusal(f"{path}:f/é9")


def test_a_frame_that_includes_its_b_is_refused_with_a_name_that_works(path):
    values = np.random.default_rng(0).standard_normal((8, 3))
    pd.DataFrame(values, columns=["u", "y", "v"]).to_hdf(path, key="f")
    with pytest.raises(InputError, match="f.h5:f/u,f/v"):
        gerk_cli.solve(path, f"{path}:f/y")
    np.testing.assert_array_equal(read(f"{path}:f/u,f/v"), values[:, ::2])


@both_formats
def test_a_shuffled_series_is_matched_with_a_frame(path, kind):
    A = pd.DataFrame(np.random.default_rng(0).standard_normal((8, 2)), columns=["u", "v"])
    A.to_hdf(path, key="A", format=kind)
    (A @ [2, 3]).sample(frac=1, random_state=0).to_hdf(path, key="b", format=kind)
    np.testing.assert_allclose(gerk_cli.solve(path).x, [2, 3], atol=1e-6)


def test_one_block_is_read_in_place_and_can_still_be_named(path):
    values = np.arange(6.0).reshape(3, 2)
    pd.DataFrame(values).to_hdf(path, key="f")
    with opened(path) as source:
        assert source.layout().by_rows
    np.testing.assert_array_equal(read(f"{path}:f/block0_values"), values)


def test_categories_are_their_values(path):
    frame = pd.DataFrame(
        {"x": [1.0, 2, 3], "dose": pd.Categorical([200, None, 0.5]), "site": pd.Categorical([*"aba"])}
    )
    frame.to_hdf(path, key="f", format="table")
    assert "missing value at row 2, column 2" in refusal(path)
    with opened(path) as source:
        source.allow_missing = True
        np.testing.assert_array_equal(assemble(source, 1000), [[1, 200], [2, np.nan], [3, 0.5]])


def test_a_pickle_calls_nothing(path, tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "called"), "w")

    pd.DataFrame({"x": [1.0]}).to_hdf(path, key="f", format="table")
    with h5py.File(path, "r+") as file:
        file["f"].attrs["values_cols"] = np.bytes_(pickle.dumps([Marker()], 0))
    assert "never loaded" in refusal(path)
    assert not (tmp_path / "called").exists()


@both_formats
def test_a_changed_description_gives_the_numbers_or_a_refusal(path, kind):
    rng = np.random.default_rng(1)
    frame = mixed(rng)
    frame.to_hdf(path, key="f", format=kind)
    with h5py.File(path) as file:
        nodes = [file["f"], *(node for node in file["f"].values() if isinstance(node, h5py.Dataset))]
        marks = [(node.name, key) for node in nodes for key in node.attrs if key.islower()]
    original = path.read_bytes()
    for at in rng.permutation(len(marks))[: None if THOROUGH else 15]:
        path.write_bytes(original)
        with h5py.File(path, "r+") as file:
            values = [np.bytes_(text) for text in (b"N.", b"(lp0\n.", b"I5\n.", b"(lp99999999999\n.")] + [3]
            file[marks[at][0]].attrs[marks[at][1]] = values[rng.integers(len(values))]
        try:
            found = read(f"{path}:f")
        except InputError:
            continue
        assert found.shape[0] == len(frame)
