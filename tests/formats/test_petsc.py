import numpy as np
import pytest
from formats.field_producers import petsc_object
from formats.reading import MATRIX, opened, read, refusal

B = np.array([1.0, 2, 3, 4])


@pytest.mark.parametrize("index", [">i4", ">i8"])
def test_the_first_vector_is_b(tmp_path, index):
    (path := tmp_path / "system").write_bytes(b"".join(petsc_object(a, index) for a in (MATRIX, B, -B)))
    assert np.array_equal(read(path, "b", 4)[:, 0], B) and np.array_equal(read(f"{path}:vec2")[:, 0], -B)
    with opened(path, "b", 4) as source:
        assert "first of several" in source.notes[0] and "float64" in source.notes[1]


def test_a_vector_cut_short_is_refused(tmp_path):
    content = petsc_object(MATRIX) + petsc_object(B)
    for lost in range(1, len(petsc_object(B))):
        (path := tmp_path / "system").write_bytes(content[:-lost])
        assert "damaged" in refusal(path, "b", 4)


def test_lengths_of_rows_that_do_not_add_up_are_refused(tmp_path):
    content = bytearray(petsc_object(MATRIX))
    content[19] -= 1
    (path := tmp_path / "system").write_bytes(content)
    assert "pointers" in refusal(path)
