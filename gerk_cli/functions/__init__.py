"""The objectives f and the misfits g*."""

from gerk_cli.functions.misfit import Misfit
from gerk_cli.functions.objective import Objective, ObjectiveSpec
from gerk_cli.functions.registry import CHOICES_OF_F, MISFITS, OBJECTIVES, make_objective

__all__ = ["CHOICES_OF_F", "MISFITS", "OBJECTIVES", "Misfit", "Objective", "ObjectiveSpec", "make_objective"]
