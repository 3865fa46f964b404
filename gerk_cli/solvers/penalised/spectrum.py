"""The α of ridge regression, from the spectrum of A and of b, by empirical Bayes.

Along the i-th left singular vector, b has the coefficient βᵢ: noise of variance s², plus a signal of variance
s²·η·(σᵢ/σ₁)^(2p). p = 1 is the model of restricted maximum likelihood (Wahba 1985), for an x like white noise.
A larger p is an x that is smoother, as in the discrete Picard condition (Hansen 1990).

    for each η and p on a grid:  the likelihood of β at its best s, and the Wiener filter w = snr/(1 + snr)
    average the filters, each weighted by its likelihood over the error that it would leave
    take the α whose x is nearest to the one that this filter gives

The division by the error makes it the expected ratio to the least error that counts, and not the error itself.
Generalised cross-validation has a flat minimum, and now and then takes an α that is millions of times too small.
"""

from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, ratios, reciprocal

_EXPONENTS = np.linspace(1, 3, 9)
_RATIOS = np.logspace(-2, 16, 73)
"""η: the ratio of signal to noise along the first singular vector."""
_CLEARLY = 2.0
"""The gain in log-likelihood over pure noise from which b holds a signal."""
_RESOLUTION = 1e-8
"""An error below this share of ‖x‖², a ten-thousandth of x, counts as no smaller."""


class Measure(NamedTuple):
    """Weights at squared singular values. For k right-hand sides each may have a row for each."""

    squares: Array
    weights: Array


class Spectrum(NamedTuple):
    data: Measure
    """|βᵢ|², and at zero what A cannot explain."""
    counts: Measure
    """How many singular values lie at each place. They add up to the rows of A."""


class Choice(NamedTuple):
    best: Array
    """For each right-hand side, the number of its α."""
    useless: Array
    residuals: Array
    errors: Array
    """‖b − Ax‖, and the mean squared error of prediction by generalised cross-validation, for each α."""


def alphas_for(largest: float, decades: int) -> Array:
    """Eight a decade, from far above the `largest` σ² to so many decades below it."""
    return (largest or 1.0) * 10.0 ** (2 - np.arange(8 * (decades + 2) + 1) / 8)


def choose(spectrum: Spectrum, alphas: Array, is_complex: bool) -> Choice:
    (squares, energy), counts = spectrum
    rows, inverse = counts.weights.sum(), reciprocal(squares)
    weights, gain = _posterior(spectrum, alphas[0] / 100, 1.0 if is_complex else 0.5)
    wiener = sum(
        own @ _wiener(squares, alphas[0] / 100, p) for own, p in zip(weights, _EXPONENTS, strict=True)
    )
    kept = squares / (squares + alphas[:, None])
    distances = np.array([(energy * inverse * (own - wiener) ** 2).sum(axis=1) for own in kept]).T
    squared = energy @ ((alphas[:, None] / (squares + alphas[:, None])) ** 2).T
    spare = (alphas[:, None] / (counts.squares + alphas[:, None])) @ counts.weights
    return Choice(
        distances.argmin(axis=1), gain < _CLEARLY, np.sqrt(squared), ratios(rows * squared, spare**2)
    )


def _wiener(squares: Array, largest: float, exponent: float) -> Array:
    """A row for each η."""
    snr = _RATIOS[:, None] * (squares / largest) ** exponent
    return snr / (1 + snr)


def _posterior(spectrum: Spectrum, largest: float, power: float) -> tuple[Array, Array]:
    """The weight of each p, right-hand side and η, and the best gain in log-likelihood over pure noise."""
    (squares, energy), counts = spectrum
    rows, total = counts.weights.sum(), energy.sum(axis=1, keepdims=True)
    energy = np.where(total > 0, ratios(energy, total), 1.0)
    gains, errors = [], []
    for exponent in _EXPONENTS:
        snr, counted = (_RATIOS[:, None] * (own / largest) ** exponent for own in (squares, counts.squares))
        noise = energy @ (1 / (1 + snr)).T
        gains.append(-power * (rows * np.log(noise) + np.log1p(counted) @ counts.weights))
        variance = noise / rows * ((counted / (1 + counted) * reciprocal(counts.squares)) @ counts.weights)
        errors.append(variance + _RESOLUTION * (energy * reciprocal(squares)) @ ((snr / (1 + snr)) ** 2).T)
    best = np.max(gains, axis=(0, 2))
    weights = np.exp(gains - best[:, None]) / np.sqrt(np.maximum(errors, np.finfo(float).tiny))
    return weights / weights.sum(axis=(0, 2))[:, None], best
