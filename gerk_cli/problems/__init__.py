"""Seeded test problems with a known solution."""

from gerk_cli.problems.experiments import experiment_i, experiment_ii
from gerk_cli.problems.problem import Problem
from gerk_cli.problems.structured import group_sparse, low_rank
from gerk_cli.problems.tomography import phantom, tomography

__all__ = ["Problem", "experiment_i", "experiment_ii", "group_sparse", "low_rank", "phantom", "tomography"]
