"""Rows are matched by name, and what one table leaves open is settled by the other or refused."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from formats.reading import THOROUGH, content

from gerk_cli import open_matrix, solve
from gerk_cli.errors import InputError
from gerk_cli.options.table import Request
from gerk_cli.run.inputs import Inputs
from gerk_cli.run.names import Match
from gerk_cli.run.outline import Outline
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.subsets import Columns, Rows
from gerk_cli.system.workspace import Workspace

RNG = np.random.default_rng(0)
GENES = [f"gene{i}" for i in range(8)]
A = pd.DataFrame(RNG.integers(-99, 99, (8, 3)) / 8 + 1 / 16, GENES, ["age", "dose", "mass"])
B = pd.Series(RNG.integers(-99, 99, 8) / 8 + 1 / 16, GENES, name="y")
SHUFFLE = RNG.permutation(8)


@pytest.fixture
def outline(tmp_path, monkeypatch):
    """Opens a problem. Text with a line break in it is saved as a file first."""
    monkeypatch.chdir(tmp_path)

    def saved(name, data):
        if isinstance(data, str) and "\n" in data:
            (tmp_path / name).write_text(data)
            return name
        return data

    with Workspace() as workspace, Inputs(workspace) as inputs:
        yield lambda matrix, b=None, **options: Outline(
            saved("A", matrix),
            saved("b", b),
            Request({name: saved(name, value) for name, value in options.items()}),
            inputs,
        )


def holds(found, matrix=A, b=B):
    np.testing.assert_array_equal(content(found.matrix), matrix)
    np.testing.assert_array_equal(found.inputs.read(found.b).squeeze(), b)


def numbered(table, heading, ids=range(101, 109)):
    return table.set_axis(pd.Index(ids, name=heading))


def csv(table, **settings):
    return table.to_csv(**settings)


@pytest.mark.parametrize("save", [csv, lambda table: table], ids=["text", "pandas"])
@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.reset_index(drop=True),
        lambda table: table.rename_axis("gene").reset_index().assign(remark="ok"),
        lambda table: table.set_axis(pd.date_range("2024-01-01", periods=8)),
        lambda table: table.set_axis(pd.MultiIndex.from_product([["a", "b"], range(4)])),
        lambda table: table.set_axis(["% fat", "ä", "# visits", "a,b", 'c"d', "5S_rRNA", "7", "ALL"]),
        lambda table: numbered(table, "sample_id"),
        lambda table: numbered(table, "patient"),
        lambda table: numbered(table, "wavelength", 400 + np.arange(8) / 2).reset_index(),
        lambda table: table.reset_index(drop=True).assign(site=[1, 2] * 4, day=np.arange(8) // 2),
    ],
)
def test_rows_in_another_order(change, save, outline):
    holds(outline(save(change(A)), save(change(B.to_frame()).iloc[SHUFFLE])))


def parquet(table):
    pytest.importorskip("pyarrow")
    table.to_parquet(name := f"{table.shape[1]}.parquet")
    return name


def hdf5(table):
    table.to_hdf(name := f"{table.shape[1]}.h5", key="table", mode="w")
    return name


SAVERS = pytest.mark.parametrize("save", [csv, pd.DataFrame, parquet, hdf5])


@SAVERS
@pytest.mark.parametrize(
    "keys",
    [
        {"site": list("aaaabbbb"), "plot": list("wxyzwxyz")},
        {"site": list("aaaabbbb"), "replicate": [1, 2, 3, 4] * 2},
        {"Unnamed: 0.1": range(8), "Unnamed: 0": range(8), "gene": GENES},
        {"index": SHUFFLE * 3},
    ],
)
def test_columns_that_name_the_rows_beside_a_count(keys, save, outline):
    matrix, b = (pd.DataFrame(keys).join(table.reset_index(drop=True)) for table in (A, B))
    holds(outline(save(matrix), save(b.iloc[[1, 0, 2, 3, 4, 5, 7, 6]].reset_index(drop=True))))


@SAVERS
@pytest.mark.parametrize(
    ("ours", "theirs", "cause"), [("gene1", "other", "--join"), ("gene0", "gene0", "more than once")]
)
def test_a_count_beside_names_does_not_overrule_them(ours, theirs, cause, save, outline):
    matrix, b = A.rename({"gene1": ours}), B.rename({"gene1": theirs}).iloc[SHUFFLE]
    with pytest.raises(InputError, match=cause):
        outline(*(save(table.rename_axis("probe").reset_index()) for table in (matrix, b)))


@SAVERS
def test_indicators_of_ids_are_data_and_ids_are_not(save, outline):
    matrix = A.assign(id_2=[0, 1] * 4)
    holds(outline(save(matrix.assign(sample_id=SHUFFLE)), B.to_numpy()), matrix)


@pytest.mark.parametrize("sep", [" ", "\t"])
@pytest.mark.parametrize("ids", [range(1, 9), SHUFFLE * 3 + 2])
def test_r_s_row_numbers_without_quotes(ids, sep, outline):
    matrix, b = (numbered(table, None, ids).to_csv(sep=sep, index_label=False) for table in (A, B))
    header, *lines = b.splitlines(keepends=True)
    holds(outline(matrix, "".join([header, *lines[::-1]])))
    holds(outline(matrix, B.to_numpy()))
    holds(outline(A.to_numpy(), numbered(B, None, range(1, 9)).to_csv(sep=sep, index_label=False)))


def test_a_named_table_between_markdown_s_fences(outline):
    holds(outline(f"```csv\n{A.to_csv()}```\n", B.iloc[SHUFFLE]))


def test_triplets_without_a_header_get_a_hint(outline):
    with pytest.raises(InputError, match="row, col and value"):
        outline("1 1 2.5\n1 2 3\n2 1 4\n2 2 1\n", [1, 2])


def test_a_count_is_matched_to_its_permutation_only_on_request(outline):
    matrix, b = numbered(A, None, SHUFFLE + 1).to_csv(), numbered(B, None, range(1, 9)).to_csv()
    with pytest.raises(InputError, match="only counts its rows"):
        outline(matrix, b)
    holds(outline(matrix, b, join=True), A, B.iloc[SHUFFLE])


@pytest.mark.parametrize("step", ["D", "10h"])
def test_times_match_however_they_are_spelt(step, outline):
    times = pd.date_range("2024-01-01", periods=8, freq=step)
    holds(outline(parquet(A.set_axis(times)), B.set_axis(times).iloc[SHUFFLE].to_csv()))


def test_a_column_of_a_in_b_is_data_and_gets_a_note(outline):
    b = B.to_frame().assign(age=A["age"])
    found = outline(A.to_csv(), b.to_csv())
    holds(found, A, b.T)
    assert any('both have a column "age"' in note for note in found.inputs.notes)


def test_the_column_of_names_is_the_one_that_matches(outline):
    matrix = A.assign(gene=GENES).set_axis([f"about {i}" for i in range(8)]).rename_axis("what")
    b = pd.DataFrame({"y": B, "g": GENES}).iloc[SHUFFLE]
    holds(outline(matrix.rename(columns={"gene": "g"}).to_csv(), b.to_csv(index=False)))


def test_a_count_of_the_rows_is_no_name(outline):
    holds(outline(A.to_csv(), B.reset_index(drop=True).to_csv()))
    holds(outline(numbered(A, None, range(1, 9)).to_csv(), B.reset_index(drop=True).to_csv(), join=True))
    holds(outline(numbered(A, "id", range(1, 9)), B.reset_index(drop=True)))


def test_the_transpose_and_an_open_matrix_have_names_too(outline):
    holds(outline(A.T.to_csv(), B.iloc[SHUFFLE], transpose=True), A.T)
    holds(outline(A.T.to_csv(), B.iloc[:0:-1], transpose=True, join=True), A.T.iloc[:, 1:], B[1:])
    with open_matrix(A) as matrix:
        holds(outline(matrix, B.iloc[SHUFFLE]))


def test_other_names_need_join(outline):
    b = B.rename({"gene3": "x\x1b[2J"}).iloc[SHUFFLE].to_csv()
    with pytest.raises(InputError, match=r'(?s)lacks: "gene3".*lacks: "x\\x1b\[2J".*--join'):
        outline(A.to_csv(), b)
    found = outline(A.to_csv(), b, join=True, weights=np.arange(8.0), folds=list("aabbccdd"))
    holds(found, A.drop("gene3"), B.drop("gene3"))
    assert found.inputs.read(found.weights).tolist() == [[0, 1, 2, 4, 5, 6, 7]]
    assert found.inputs.read(found.folds).tolist() == [[0, 0, 1, 2, 2, 3, 3]]
    assert any("--join kept 7 rows" in note for note in found.inputs.notes)


def test_a_gap_matters_only_in_a_row_that_is_kept(outline):
    b = pd.concat([pd.Series({"other": np.nan}), B.iloc[SHUFFLE]]).rename("y")
    holds(outline(A, b.to_csv(), join=True))
    with pytest.raises(InputError, match=r"(?s)NaN in row 1 .*--missing"):
        holds(outline(A, b.mask(b.index == "other").iloc[::-1].shift().to_csv(), join=True))


@pytest.mark.parametrize(
    ("matrix", "b", "options", "cause"),
    [
        (A.rename({"gene1": "gene0"}), B.rename({"gene1": "gene0"})[::-1], {}, '"gene0" more than once'),
        (A.rename({"gene1": "gene0"}), B, {"join": True}, '"gene0" more than once'),
        (numbered(A, None, SHUFFLE * 3), B.reset_index(drop=True), {}, "--join.*\n.*remove the names"),
        (A, B.rename(str.upper), {}, "no name in common"),
        (A, B.to_numpy(), {"join": True}, "--join needs names"),
        (A, B, {"weights": B.abs().rename({"gene1": "z"})}, "one row for each row of A"),
        (A, B[1:], {"join": True, "weights": np.ones(7)}, "before --join"),
        (A, B, {"target": "age"}, "b was given too"),
        (A, None, {"target": "y"}, "one of: age, dose, mass"),
        (A, B, {"reference": pd.Series([1, 2, 3], ["age", "dose", "size"])}, '"mass"'),
        (A.to_csv(header=False, index=False), B[1:].to_numpy(), {}, "has 7 values"),
        ("0,1,2,3\n4,0,6,1\n", [1, 2, 3], {}, "could be data, or the header"),
    ],
)
def test_refusals(matrix, b, options, cause, outline):
    with pytest.raises(InputError, match=cause):
        outline(matrix, b, **options)


def test_repeated_names_in_the_same_order_are_fine(outline):
    holds(outline(*(table.rename({"gene1": "gene0"}).to_csv() for table in (A, B))))


def test_weights_and_folds_follow_their_names(outline):
    sides = pd.DataFrame({"y": B, "z": 2 * B})
    folds = pd.Series(list("aabbccdd"), GENES, name="site").iloc[SHUFFLE]
    for matrix, labels in ((A, folds.to_csv()), (A.to_numpy(), folds), (A, folds.to_csv(header=False))):
        found = outline(matrix, sides, weights=sides.abs().iloc[::-1, ::-1].to_csv(), folds=labels)
        np.testing.assert_array_equal(found.inputs.read(found.weights).T, sides.abs())
        codes = found.inputs.read(found.folds)[0]
        assert (codes[::2] == codes[1::2]).all() and len(set(codes)) == 4


def test_bounds_groups_and_the_reference_follow_the_columns(outline, tmp_path):
    found = outline(A.to_csv(), B, reference=",x\nmass,3\nage,1\ndose,2\n")
    assert found.inputs.read(found.reference).tolist() == [[1, 2, 3]]
    (tmp_path / "bounds").write_text("name,lower,upper\ndose,-Inf,5\nmass,0,6\nage,1,7\n")
    assert found.inputs.read(found.per_column("bounds", "lower"), infinite=True).tolist() == [[1, -np.inf, 0]]
    (tmp_path / "groups").write_text("column,kind\ndose,drug\nmass,body\nage,body\n")
    assert found.inputs.read(found.groups("groups")).tolist() == [[1, 0, 1]]


@pytest.mark.parametrize("save", [csv, lambda table: table], ids=["text", "pandas"])
def test_a_target_is_taken_out_of_its_table(save, outline):
    table = A.assign(remark="ok", y=B)[["age", "y", "remark", "dose", "mass"]]
    holds(outline(save(table), target="Y"))
    found = outline(save(table.assign(y=B.mask(B.index == "gene2"))), target="y", missing="nan")
    np.testing.assert_array_equal(content(found.matrix), A)
    assert np.isnan(found.inputs.read(found.b, missing=np.nan)[0]).tolist() == [i == 2 for i in range(8)]


def test_weights_from_the_target_s_table_are_no_part_of_a(outline):
    holds(outline(A.assign(w=2.0, y=B).to_csv(), target="y", weights="A:w"))


@pytest.mark.parametrize(
    "headings", [[0, 1, 2], [900, 902, 904], [1034, 877, 2210], [1100.5, 1102.5, 1104.5]]
)
@pytest.mark.parametrize("index", [False, True])
def test_b_shows_that_numbers_are_a_header(headings, index, outline):
    text = A.set_axis(headings, axis=1).rename_axis("probe").to_csv(index=index)
    holds(outline(text, B.iloc[SHUFFLE] if index else B.to_numpy()))
    if not index and headings[0]:
        holds(outline(text, np.r_[1, B]), np.r_[[headings], A], np.r_[1, B])


def test_two_headers_from_pandas_above_whole_numbers(outline):
    matrix, b = (A * 16).to_numpy(int), (B * 16).to_numpy(int)
    holds(outline(*(pd.DataFrame(values).to_csv(index=False) for values in (matrix, b))), matrix, b)
    holds(outline("0,1\n1,1\n2,1\n", "0\n2\n4\n"), [[0, 1], [1, 1], [2, 1]], [0, 2, 4])


def test_b_shows_that_a_row_was_put_out_of_use(outline):
    names = ["iron", "zinc", "salt", "fibre", "fat", "sugar", "water", "ash"]
    text = A.set_axis(names).to_csv().replace("zinc", "# zinc")
    holds(outline(text, np.delete(B, 1)), A.drop("gene1"), np.delete(B, 1))


def test_b_gives_triplets_their_empty_rows_or_shows_a_plain_table(outline):
    text = "row,col,value\n1,1,2.5\n2,2,3\n2,1,4\n2,1,1\n"
    holds(outline(text, [1, 2]), [[2.5, 0], [5, 3]], [1, 2])
    holds(outline(text, [1, 2, 3]), [[2.5, 0], [5, 3], [0, 0]], [1, 2, 3])
    assert outline(text, [1, 2, 3, 4]).matrix.nonzeros is None
    holds(outline(text.replace("value", "rain"), [1, 2]), [[2.5, 0], [5, 3]], [1, 2])


def test_a_solve_by_names(tmp_path):
    A.to_csv(tmp_path / "A.tsv", sep="\t")
    x = solve(tmp_path / "A.tsv", B.iloc[SHUFFLE[1:]], join=True, tol=1e-10).x
    np.testing.assert_allclose(x, np.linalg.lstsq(A.iloc[SHUFFLE[1:]], B.iloc[SHUFFLE[1:]])[0], 1e-7)


def test_names_count_against_the_memory_cap():
    names = [f"row {i}" for i in range(20_000)]
    one, other = array_source(np.zeros(20_000), "A"), array_source(np.zeros(20_000), "b")
    one.row_names, other.row_names = names, names[::-1]
    with pytest.raises(InputError, match="for the names"):
        Match(one, other, Workspace(Workspace().baseline + (1 << 20)))


@pytest.mark.parametrize("kind", [np.array, np.asfortranarray, scipy.sparse.csr_array])
def test_chosen_rows_and_columns(kind):
    for seed in range(200 if THOROUGH else 10):
        rng = np.random.default_rng(seed)
        matrix = rng.integers(0, 3, rng.integers(1, 30, 2)) * 1.5
        rows, columns = (rng.permutation(n)[: rng.integers(1, n + 1)] for n in matrix.shape)
        rows = np.sort(rows) if seed % 2 else rows
        source = Rows(Columns(array_source(kind(matrix), "A"), columns), rows, Workspace())
        np.testing.assert_array_equal(content(source), matrix[np.ix_(rows, columns)])
