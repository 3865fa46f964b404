"""Each generator makes what it says, judged from the matrix itself."""

import numpy as np
import pytest

from gerk_cli.problems import (
    experiment_i,
    experiment_ii,
    group_sparse,
    low_rank,
    matrices,
    phantom,
    tomography,
)


@pytest.mark.parametrize("complex_data", [False, True])
def test_experiment_i(complex_data, monkeypatch):
    monkeypatch.setattr(matrices, "_BLOCK_ENTRIES", 700)
    p = experiment_i(120, 80, complex_data=complex_data)
    values, noise = np.linalg.svd(p.A, compute_uv=False), p.b - p.A @ p.x
    assert np.iscomplexobj(p.A) == np.iscomplexobj(p.x) == complex_data and np.count_nonzero(p.x) == 4
    assert 80 < values[0] <= 100 and values[39] >= 0.001 and values[40] < 1e-12
    assert np.linalg.norm(noise) == pytest.approx(5 * np.linalg.norm(p.A @ p.x))
    assert np.linalg.norm(p.A.conj().T @ noise) < 1e-11 * np.linalg.norm(noise)


@pytest.mark.parametrize("complex_data", [False, True])
def test_experiment_ii_has_the_sizes_of_the_paper(complex_data):
    p = experiment_ii(complex_data=complex_data)
    clean = p.A @ p.x
    off = np.flatnonzero(np.abs(p.b - clean) > 1e-9)
    assert p.A.shape == (1000, 500) and np.count_nonzero(p.x) == len(off) == 25 and off.max() >= 500
    assert np.array_equal(off, p.outliers)
    parts = np.abs((p.b - clean)[off].view(float))
    np.testing.assert_allclose(parts, 5 * np.abs(clean).max() / np.sqrt(1 + complex_data))


@pytest.mark.parametrize("complex_data", [False, True])
def test_noise_has_its_level(complex_data):
    p = experiment_ii(4000, 20, outliers=0, noise=0.02, complex_data=complex_data)
    assert np.std(p.b - p.A @ p.x) == pytest.approx(0.02 * np.std(p.A @ p.x), rel=0.05)


def test_structured_solutions():
    groups, matrix = group_sparse(60, 120, group_size=5, active_groups=3), low_rank(shape=(6, 9), rank=2)
    assert sorted(np.count_nonzero(groups.x.reshape(-1, 5), axis=1)) == [0] * 21 + [5] * 3
    assert np.linalg.matrix_rank(matrix.x.reshape(6, 9)) == 2
    for p in (groups, matrix):
        np.testing.assert_allclose(p.A @ p.x, p.b, atol=1e-12)


@pytest.mark.parametrize("size", [6, 7])
def test_tomography_holds_the_lengths_of_rays_in_pixels(size):
    A = tomography(size, angles=8).A.toarray().reshape(8, -1, size * size)
    step = 1e-3
    along = np.arange(-size, size, step) + step / 2
    for k, detector in np.ndindex(A.shape[:2]):
        points = (detector - (A.shape[1] - 1) / 2 + 1j * along) * np.exp(1j * np.pi * k / 8)
        column, row = np.floor(size / 2 + points.real), np.floor(size / 2 - points.imag)
        inside = (np.minimum(row, column) >= 0) & (np.maximum(row, column) < size)
        lengths = step * np.bincount((row * size + column)[inside].astype(int), minlength=size * size)
        np.testing.assert_allclose(A[k, detector], lengths, atol=2 * step)


def test_dead_pixels_read_zero_at_every_angle():
    p = tomography(16, angles=10, dead_pixels=2)
    wrong = np.abs(p.b - p.A @ phantom(16).ravel()).reshape(10, -1) > 1e-12
    assert wrong.any(axis=0).sum() == 2 and not p.b.reshape(10, -1)[:, wrong.any(axis=0)].any()


def test_lost_rays_read_zero_where_the_phantom_casts_a_shadow():
    p = tomography(16, angles=10, outliers=7)
    assert len(p.outliers) == 7 and not p.b[p.outliers].any()
    assert np.array_equal(np.flatnonzero(np.abs(p.b - p.A @ p.x) > 1e-12), p.outliers)
