"""Files written by other software, through the command line."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from commands import invoke

CAUSES = {
    "formats/invalid_bad_value.mtx": ["line"],
    "formats/invalid_indices_out_of_range_1.mtx": ["line"],
    "formats/invalid_truncated_lines.mtx": ["line"],
    "field/bad_b_with_nan.npy": ["nan", "row"],
    "field/bad_complex_under_real_header.mtx": ["complex", "line"],
    "field/bad_fraction_under_integer_header.mtx": ["integer", "line"],
    "field/bad_index_out_of_range.npz": ["index 7"],
    "field/bad_never_written.h5": ["never written"],
    "field/bad_symmetric_with_both_triangles.mtx": ["symmetric", "line"],
    "field/bad_virtual_source_missing.h5": ["part0.h5", "missing"],
}


def converted(spec, folder):
    outcome = invoke("convert", spec, folder / "out.npz", "--name", "A")
    assert outcome.code == 0, outcome.err
    with np.load(folder / "out.npz") as archive:
        return archive["A"] if "A" in archive else scipy.sparse.load_npz(folder / "out.npz").toarray()


def solved(folder, *inputs):
    outcome = invoke("solve", *inputs, "--tol", "1e-10", "-o", folder / "x.npy")
    assert outcome.code == 0, outcome.err
    return np.load(folder / "x.npy")


def test_every_expected_entry(shared_data, tmp_path):
    with np.load(shared_data / "formats" / "expected.npz") as expected:
        for key, matrix in expected.items():
            spec = f"{shared_data / 'formats'}/{key}"
            np.testing.assert_array_equal(converted(spec, tmp_path).reshape(len(matrix), -1), matrix, key)
            if len(matrix) < 100:
                np.save(tmp_path / "b.npy", b := np.arange(1.0, len(matrix) + 1))
                x = np.linalg.lstsq(matrix, b)[0]
                np.testing.assert_allclose(
                    solved(tmp_path, spec, tmp_path / "b.npy"), x, 1e-6, 1e-7, err_msg=key
                )


def test_every_readable_file_from_the_field(shared_data, tmp_path):
    field = shared_data / "field"
    matrix, b = np.load(field / "A.npy"), np.load(field / "b.npy")
    files = [*field.glob("A[._]*"), *field.glob("b[._]*")]
    assert len(files) >= 11
    for path in files:
        is_matrix = path.name.startswith("A")
        found = converted(path, tmp_path)
        np.testing.assert_array_equal(
            found if is_matrix else found.ravel(), matrix if is_matrix else b, path.name
        )
        inputs = (path, field / "b.npy") if is_matrix else (field / "A.npy", path)
        np.testing.assert_allclose(
            solved(tmp_path, *inputs), np.linalg.lstsq(matrix, b)[0], 1e-7, err_msg=path.name
        )


def test_every_bad_file_has_a_cause_here(shared_data):
    bad = [*shared_data.glob("formats/invalid_*"), *shared_data.glob("field/bad_*")]
    assert {str(path.relative_to(shared_data)) for path in bad} == set(CAUSES)


@pytest.mark.parametrize("name", CAUSES)
def test_a_bad_file_is_refused_and_leaves_no_output(shared_data, tmp_path, name):
    path, outputs = shared_data / name, tmp_path / "outputs"
    outputs.mkdir()
    if "bad_b_" in name:
        inputs = shared_data / "field" / "A.npy", path
    else:
        rows = scipy.io.mminfo(path)[0] if path.suffix == ".mtx" else 4
        np.save(tmp_path / "b.npy", np.ones(rows))
        inputs = path, tmp_path / "b.npy"
    for outcome in (
        invoke("solve", *inputs, "-o", outputs / "x.npy"),
        invoke("convert", path, outputs / "A.h5"),
    ):
        assert outcome.code == 2 and path.name in outcome.err
        cause = outcome.err.replace(path.name, "").lower()
        assert all(word in cause for word in CAUSES[name]), outcome.err
    assert not list(outputs.iterdir())


def test_a_suitesparse_problem_needs_no_more_arguments(shared_data, tmp_path):
    path = shared_data / "systems" / "Maragal_2.mat"
    problem = scipy.io.loadmat(path, simplify_cells=True)["Problem"]
    x = np.linalg.lstsq(problem["A"].toarray(), problem["b"])[0]
    assert invoke("solve", path, "-o", tmp_path / "x.npy").code == 0
    assert np.linalg.norm(np.load(tmp_path / "x.npy") - x) < 1e-5 * np.linalg.norm(x)
