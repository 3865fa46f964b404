"""Every kind of array, folded in every way, against NumPy's transpose and reshape."""

import contextlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from formats.reading import THOROUGH, content, opened

from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.blocks import Fold, HeldArray
from gerk_cli.storage.regrouped import Regrouped


def as_triplets(values, path):
    source = array_source(scipy.sparse.csr_array(values.reshape(len(values), -1)), "A")
    source.axes = values.shape
    return source


def in_hdf5(values, path, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", data=values[:, None], **options)


def through_a_view(values, path):
    view = Regrouped(HeldArray(values.reshape(len(values), -1), "A"), Fold((0,), (1,)))
    view.axes = values.shape
    return view


MAKERS = {
    "array": lambda values, path: HeldArray(values, "A"),
    "strided": lambda values, path: HeldArray(np.repeat(values.T, 2, 0)[::2].T, "A"),
    "triplets": as_triplets,
    "patches": through_a_view,
    "npy": lambda values, path: np.save(path, values),
    "fortran": lambda values, path: np.save(path, np.asfortranarray(values)),
    "mat": lambda values, path: scipy.io.savemat(path, {"A": values}, appendmat=False, do_compression=True),
    "hdf5": in_hdf5,
    "chunks": lambda values, path: in_hdf5(
        values, path, chunks=(2, 1, *(2,) * (values.ndim - 1)), compression=1
    ),
}


@pytest.mark.parametrize("kind", MAKERS)
@pytest.mark.parametrize("seed", range(100 if THOROUGH else 5))
def test_any_fold(tmp_path, kind, seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(rng.integers(2, 6, rng.integers(3, 5)))
    axes, cut = tuple(rng.permutation(values.ndim).tolist()), rng.integers(1, values.ndim + 1)
    made = MAKERS[kind](values, path := tmp_path / "A.npy")
    with contextlib.nullcontext(made) if made else opened(path) as source:
        assert source.axes == values.shape
        np.testing.assert_array_equal(content(source), values.reshape(len(values), -1))
        folded = Regrouped(source, Fold(axes[:cut], axes[cut:]))
        np.testing.assert_array_equal(content(folded), values.transpose(axes).reshape(folded.shape))


@pytest.mark.parametrize(
    ("order", "fold", "by_rows"),
    [("C", ((0, 1), (2, 3)), True), ("C", ((2, 3), (0, 1)), False), ("F", ((3, 2), (1, 0)), True)],
)
def test_a_plain_file_is_folded_in_place(tmp_path, order, fold, by_rows):
    np.save(tmp_path / "A.npy", np.arange(120.0).reshape((2, 3, 4, 5), order=order))
    with opened(tmp_path / "A.npy") as source:
        folded = Regrouped(source, Fold(*fold))
        content(folded)
        assert folded.layout().by_rows == by_rows
