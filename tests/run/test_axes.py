import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gerk_cli
from gerk_cli.errors import InputError

both_orders = pytest.mark.parametrize("order", "CF")


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def assert_solved(x, A, b=None, **options):
    result = gerk_cli.solve(A, b, tol=1e-10, **options)
    assert result.x.shape == x.shape
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    return result


@both_orders
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(("b_shape", "x_shape"), [((4, 9), (2, 3)), ((30,), (2, 3, 2)), ((3, 3, 3), (3,))])
def test_leading_axes_are_those_of_b(order, transpose, b_shape, x_shape):
    A, x = normal(*b_shape, *x_shape), normal(*x_shape)
    b = np.tensordot(A, x, x.ndim)
    if transpose:
        A = np.moveaxis(A, range(b.ndim), range(x.ndim, A.ndim))
    for given in (b, b.ravel(order)):
        assert_solved(x, A, given, order=order, transpose=transpose)


@both_orders
@pytest.mark.parametrize("sparse", [False, True])
def test_pictures_for_b_weights_reference_and_residuals(order, sparse):
    A, b, weights = normal(35, 6), normal(5, 7), 1 + normal(7, 5).T ** 2
    flat = weights.ravel(order)
    x = np.linalg.lstsq(A * flat[:, None], b.ravel(order) * flat)[0]
    picture, given = x.reshape((2, 3), order=order), scipy.sparse.csr_array(b) if sparse else b
    options = {"shape": "2x3", "order": order, "weights": weights, "reference": picture, "residuals": True}
    result = assert_solved(picture, A, given, **options)
    assert result.error < 1e-6 and f"in {order} order" in " ".join(result.notes)
    np.testing.assert_allclose(result.residuals, b - (A @ x).reshape(b.shape, order=order), atol=1e-6)


@both_orders
def test_a_last_axis_counts_right_hand_sides(order):
    A, x = normal(4, 5, 3), normal(3, 2)
    for given in (A, A.reshape((20, 3), order=order)):
        assert_solved(x, given, A @ x, order=order)


def test_axes_from_a_matlab_file_that_holds_b_too(tmp_path):
    A, x = normal(4, 9, 2, 3), normal(2, 3)
    scipy.io.savemat(tmp_path / "f.mat", {"A": A, "b": np.tensordot(A, x)})
    assert_solved(x, tmp_path / "f.mat")


def test_shape_chooses_among_readings():
    A, x = normal(20, 2, 3), normal(2, 3)
    assert_solved(x.ravel(), A, np.tensordot(A, x), shape="6")
    with pytest.raises(InputError, match="--shape gives 3 × 2"):
        gerk_cli.solve(A, np.tensordot(A, x), shape="3x2")


@pytest.mark.parametrize(
    ("A", "b", "options", "cause"),
    [
        ((4, 9, 3), (9, 4), {}, "leading axes of A"),
        ((4, 9, 3), (4, 9, 3, 2), {}, "leading axes of A"),
        ((8, 3), (8, 2, 2), {}, "Only its last axis"),
        ((8, 3), (8,), {"weights": np.ones((8, 2, 2))}, "a vector is needed"),
        ((8, 6), (8,), {"shape": "2x3", "reference": np.ones((3, 2))}, "shape of x"),
    ],
)
def test_what_does_not_fit_is_refused(A, b, options, cause):
    with pytest.raises(InputError, match=cause):
        gerk_cli.solve(normal(*A), normal(*b), **options)


def with_dimensions(path, **variables):
    with h5py.File(path, "w") as file:
        for name, (values, dimensions) in variables.items():
            file[name] = values
            for axis, dimension in enumerate(dimensions):
                scale = file.require_dataset(dimension, values.shape[axis : axis + 1], "f4")
                scale.make_scale()
                file[name].dims[axis].attach_scale(scale)
    return path


@pytest.mark.parametrize("transpose", [False, True])
def test_the_names_of_dimensions_turn_a_square_matrix(tmp_path, transpose):
    A, x = normal(3, 3), normal(3)
    path = with_dimensions(tmp_path / "f.h5", A=(A.T, "so"), b=(A @ x, "o"))
    assert ("b runs along o" in " ".join(assert_solved(x, path, transpose=transpose).notes)) != transpose


def test_named_axes_in_any_order(tmp_path):
    A, x = normal(4, 4, 4, 4), normal(4, 4)
    path = with_dimensions(tmp_path / "f.h5", A=(A, "ipjq"), b=(np.einsum("ipjq,ij->qp", A, x), "qp"))
    assert_solved(x, path)


def test_right_hand_sides_along_a_leading_dimension(tmp_path):
    A, x = normal(5, 2), normal(2, 5)
    assert_solved(x, with_dimensions(tmp_path / "f.h5", A=(A, "os"), b=((A @ x).T, "to")))
