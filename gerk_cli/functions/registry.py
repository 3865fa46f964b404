"""The names by which the user chooses f and g*."""

from gerk_cli.functions.entrywise import L1, L2, Huber, L1Split
from gerk_cli.functions.group import Group
from gerk_cli.functions.nuclear import Nuclear
from gerk_cli.functions.objective import Objective, ObjectiveSpec
from gerk_cli.functions.summed import Summed
from gerk_cli.functions.total_variation import TotalVariation

OBJECTIVES: dict[str, type[Objective]] = {
    "l2": L2,
    "l1": L1,
    "l1-split": L1Split,
    "group": Group,
    "nuclear": Nuclear,
    "huber": Huber,
}
CHOICES_OF_F: dict[str, type[Objective]] = OBJECTIVES | {"tv": TotalVariation}
"""With those that can only be penalties."""
MISFITS = ("l2", "huber", "l1")


def make_objective(spec: ObjectiveSpec) -> Objective:
    """The objective of a spec whose parameters are all settled."""
    objective = OBJECTIVES[spec.name](spec)
    return Summed(objective) if spec.total is not None else objective
