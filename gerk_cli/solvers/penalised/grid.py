"""Which α's a path tries, when it has gone far enough, and which of them is taken."""

from dataclasses import dataclass

import numpy as np

from gerk_cli.arrays import Array, dot
from gerk_cli.functions import OBJECTIVES
from gerk_cli.functions.penalty import Penalty
from gerk_cli.solvers.validation import Folds

_STRIDE = 6
_INTERPOLATING = 1e-3
"""Once the training error is below this share of the best validation error, smaller α's change nothing."""


@dataclass(frozen=True)
class Grid:
    alphas: Array
    patience: int
    """The steps beyond the best α after which a clearly worse one ends the path."""
    rows: float = 0.0
    standard_errors: float = 0.0
    """An error counts as the least if it exceeds that by the loss of so many rows and so many standard errors."""

    def next_alphas(self, folds: Folds, errors: Array) -> Array:
        """Those that share the next two passes: fewer where the path may end soon, since small α's cost the most."""
        since_best = len(errors) - 1 - int(folds.mean(errors).argmin()) if len(errors) else 0
        count = self.patience - since_best if since_best < self.patience else _STRIDE
        return self.alphas[len(errors) :][: min(count, _STRIDE)]

    def ended(self, folds: Folds, errors: Array, training: float) -> bool:
        """`errors` has a row for each α so far, and a column for each fold."""
        if len(errors) in (0, len(self.alphas)):
            return len(errors) > 0
        means = folds.mean(errors)
        best = int(means.argmin())
        passed = len(errors) - best > self.patience and folds.clearly_lower(errors[best], errors[-1])
        return passed or training < _INTERPOLATING * means[best]

    def best(self, folds: Folds, errors: Array) -> int:
        """The largest α among those of least error."""
        means = folds.mean(errors)
        least = errors[means.argmin()]
        # Folds that differ inflate the spread of the least error, and one bad fold that of the difference.
        chance = self.standard_errors * np.minimum(folds.spread(least), folds.spread(errors - least))
        return int(np.argmax(means <= means.min() * (1 + self.rows / folds.sizes.sum()) + chance))


def grid_for(penalty: Penalty, gradient: Array, D: Array, refit: bool) -> Grid:
    """From an α that leaves x as simple as it can be. `gradient` is that of the simplest x."""
    spec, own = penalty.spec, gradient[: penalty.n]
    if spec.name == "l2":
        # α is set against the squares of singular values, so it has twice the decades to go.
        # On an ill-posed problem smaller α's add noise to x, which the error on held-out rows does not show.
        return Grid(_falling(10 * dot(D[: penalty.n], D[: penalty.n]), 15, 4), patience=4, rows=6.0)
    if spec.name == "huber":
        return Grid(_falling(10 * np.abs(own).max(), 8, 8), patience=8)
    largest = penalty.scores(gradient).max() if penalty.selects_columns else 0.0
    largest = largest or OBJECTIVES[spec.name].dual_norm(spec, own)
    # The rule of one standard error (Breiman and others 1984). A refit does not pay for it by shrinking x.
    return Grid(_falling(largest, 6, 15), patience=6, standard_errors=float(refit))


def _falling(largest: float, decades: int, each: int) -> Array:
    return (largest or 1.0) * 10.0 ** (-np.arange(decades * each + 1) / each)
