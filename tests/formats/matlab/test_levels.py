import numpy as np
import pytest
import scipy.io
import scipy.sparse
from formats.producers import mat_file, mat_variable
from formats.reading import MATRIX, opened, read, refusal

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.formats.matlab import writer
from gerk_cli.storage.store import SparseTile
from gerk_cli.system.workspace import Workspace

PATTERN = [(5, np.int32([0, 1, 0, 0]).tobytes()), (5, np.int32([0, 1, 2]).tobytes())]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.mat"


def test_doubles_that_are_stored_as_bytes(path):
    mat_file(path, [mat_variable("A", 6, (2, 2), [(2, bytes([1, 2, 3, 200]))])])
    np.testing.assert_array_equal(read(path), np.array([[1.0, 3], [2, 200]]), strict=True)


@pytest.mark.parametrize(
    ("flags", "values"),
    [(5, np.ones(4).tobytes()), (0x205, bytes([1] * 4)), (0x209, np.ones(4).tobytes())],
    ids=["spare room", "MATLAB's logical", "Octave's logical"],
)
def test_sparse_variants(path, flags, values):
    mat_file(path, [mat_variable("A", flags, (2, 2), [*PATTERN, (9, values)], capacity=4)], compressed=True)
    np.testing.assert_array_equal(read(path), np.eye(2))


def test_the_listing_counts_the_entries_and_not_the_room_for_them(path):
    mat_file(path, [mat_variable("A", 5, (2, 2), [*PATTERN, (9, bytes(32))], capacity=1000)])
    assert formats.describe(str(path), Workspace())[1][0].nonzeros == 2


def test_nested_structs_and_other_classes(path):
    cells = np.array([1, "two"], dtype=object)
    scipy.io.savemat(
        path, {"c": cells, "P": {"note": "text", "inner": {"G": MATRIX}, "none": np.zeros((0, 0))}}
    )
    for name in ("", ":P", ":G", ":P/inner/G", ":P.inner.G"):
        np.testing.assert_array_equal(read(f"{path}{name}"), MATRIX)
    assert "cell array" in refusal(f"{path}:c") and "empty" in refusal(f"{path}:none")


def test_large_compressed_fields_in_any_order_of_reading(path):
    rng = np.random.default_rng(0)
    dense, sparse = (
        rng.integers(9, size=(500, 400)) * (1 + 2j),
        scipy.sparse.random_array((700, 600), density=0.35, rng=rng),
    )
    scipy.io.savemat(path, {"P": {"D": dense, "S": sparse, "b": np.arange(5)}}, do_compression=True)
    np.testing.assert_array_equal(read(f"{path}:b").ravel(), np.arange(5))
    np.testing.assert_array_equal(read(f"{path}:S"), sparse.toarray())
    np.testing.assert_array_equal(read(f"{path}:D"), dense)


def test_the_last_variable_of_a_name_counts(path):
    mat_file(path, [mat_variable("A", 6, (1, 1), [(2, bytes([value]))]) for value in (1, 2)])
    np.testing.assert_array_equal(read(path), [[2]])


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (mat_variable("A", 6, (2**31 - 1, 2**31 - 1), [(9, bytes(8))]), "holds 1 value."),
        (mat_variable("A", 6, (-1, 1), [(9, bytes(8))]), "impossible size"),
        (mat_variable("A", 6, (1, 1), [(9, bytes(8))] * 2), "after its values"),
        (mat_variable("A", 0x806, (1, 1), [(9, bytes(8))]), "ends before"),
        (mat_variable("A", 5, (1, 2), [*PATTERN, (9, bytes(32))]), "entry 2 has the row index 1"),
        (mat_variable("A", 6, (1, 1), [(9, bytes(8))]) + bytes(10**6), "unpacks to more than"),
    ],
    ids=range(6),
)
def test_damage_is_named(path, variable, cause):
    mat_file(path, [variable], compressed=True)
    assert cause in refusal(path)


def test_endless_nesting_is_refused(path):
    nest = {"A": MATRIX}
    for _ in range(40):
        nest = {"s": nest}
    scipy.io.savemat(path, nest)
    assert "deep" in refusal(path)


def test_a_variable_over_the_limit_is_not_written(path):
    with pytest.raises(InputError, match=r"2 GiB.\nWrite it as .h5"):
        formats.write(str(path), ".mat", np.broadcast_to(1.0, (20000, 20000)), "A", Workspace())


def test_indices_are_sorted_within_each_column():
    tile = SparseTile(np.array([0, 2, 2, 4]), np.array([1, 3, 2, 0]), np.arange(4.0))
    assert tile.indices[writer._rising(tile)].tolist() == [1, 3, 0, 2]


@pytest.mark.parametrize("compressed", [False, True])
def test_cell_arrays_name_the_only_array(path, compressed):
    names = ["a", "", "Ωμέγα", "a longer name"]
    scipy.io.savemat(path, {"A": MATRIX, "row_names": np.array(names, object)}, do_compression=compressed)
    with opened(path) as source:
        assert (list(source.row_names), source.column_names) == (names, None)
    scipy.io.savemat(path, {"A": MATRIX, "row_names": np.array(["a", 2, "c", "d"], object)})
    with opened(path) as source, pytest.raises(InputError, match="not text"):
        list(source.row_names)
