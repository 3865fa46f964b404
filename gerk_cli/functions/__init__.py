"""The objectives f and the misfits g*."""

from gerk_cli.functions.misfit import Misfit
from gerk_cli.functions.objective import Objective, ObjectiveSpec
from gerk_cli.functions.registry import MISFITS, OBJECTIVES, make_objective

__all__ = ["MISFITS", "OBJECTIVES", "Misfit", "Objective", "ObjectiveSpec", "make_objective"]
