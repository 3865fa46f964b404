"""The accelerated method: conjugate gradients on both stages, with projections as large as pay off."""
