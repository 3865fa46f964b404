"""The bases D of `--basis`. Each maps blocks of coefficients to blocks of x, and back by its adjoint."""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, multiply

_TRANSFORM_FLOP = 1500
"""The time that a fast transform spends on an entry, in the operations of a matrix product."""


class Basis(ABC):
    size: int
    """The number of coefficients."""
    flop: float
    dtype: np.dtype[Any] = np.dtype(float)
    orthonormal = False
    """Whether Dᴴ is the inverse of D."""

    @abstractmethod
    def synthesise(self, c: Array) -> Array:
        """Dc."""

    @abstractmethod
    def analyse(self, x: Array) -> Array:
        """Dᴴx."""


def make_basis(given: Any, shape: tuple[int, ...]) -> Basis:
    """From a name or a matrix, for an x of this shape."""
    if not isinstance(given, str):
        return Dictionary(given)
    return Cosines(shape) if given == "dct" else Wavelets(given, shape)


class Dictionary(Basis):
    """The columns of a dense or sparse matrix."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.size, self.dtype = matrix, matrix.shape[1], matrix.dtype
        self.flop = 70 * matrix.size

    def synthesise(self, c: Array) -> Array:
        return multiply(c, self.matrix.T)

    def analyse(self, x: Array) -> Array:
        return multiply(x.conj(), self.matrix).conj()


class Cosines(Basis):
    """The orthonormal DCT-II along every axis."""

    orthonormal = True

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self.flop = _TRANSFORM_FLOP * self.size
        self._axes = range(1, len(shape) + 1)

    def synthesise(self, c: Array) -> Array:
        from scipy.fft import idctn

        return idctn(c.reshape(len(c), *self.shape), axes=self._axes, norm="ortho").reshape(c.shape)

    def analyse(self, x: Array) -> Array:
        from scipy.fft import dctn

        return dctn(x.reshape(len(x), *self.shape), axes=self._axes, norm="ortho").reshape(x.shape)


class Wavelets(Basis):
    """The periodic transform of PyWavelets to its deepest level, laid out as by `pywt.coeffs_to_array`.

    It needs lengths that can be halved at each level. Any other x is the leading corner of such an array.
    """

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        import pywt

        self._wavelet = pywt.Wavelet(name)
        # The adjoint of a filter is its mirror image, which is the inverse only if the wavelet is orthogonal.
        self._mirrored = pywt.Wavelet(name, self._wavelet.inverse_filter_bank)
        self.shape = tuple(length for length in shape if length > 1) or (1,)
        self._level = max(pywt.dwtn_max_level(self.shape, self._wavelet), 1)
        self.padded = tuple(length + -length % 2**self._level for length in self.shape)
        self.size = math.prod(self.padded)
        self.flop = _TRANSFORM_FLOP * self.size
        # The filters of dmey are only nearly orthogonal.
        self.orthonormal = self._wavelet.orthogonal and self.padded == self.shape and name != "dmey"
        self._axes = tuple(range(-len(self.shape), 0))
        self._corner = (slice(None), *map(slice, self.shape))
        self._places = self._decomposed(np.zeros((1, *self.padded)))[1]

    def synthesise(self, c: Array) -> Array:
        import pywt

        array = c.reshape(len(c), *self.padded)
        coarse, *details = self._places
        levels: list[Any] = [array[:, *coarse[1:]]]
        levels += [{key: array[:, *place[1:]] for key, place in level.items()} for level in details]
        whole = pywt.waverecn(levels, self._wavelet, "periodization", self._axes)
        return np.ascontiguousarray(whole[self._corner]).reshape(len(c), -1)

    def analyse(self, x: Array) -> Array:
        whole = np.zeros((len(x), *self.padded), x.dtype)
        whole[self._corner] = x.reshape(len(x), *self.shape)
        return self._decomposed(whole)[0].reshape(len(x), -1)

    def _decomposed(self, whole: Array) -> tuple[Array, list[Any]]:
        import pywt

        with warnings.catch_warnings(action="ignore"):  # of an axis that is shorter than the filter
            levels = pywt.wavedecn(whole, self._mirrored, "periodization", self._level, self._axes)
        return pywt.coeffs_to_array(levels, axes=self._axes)
