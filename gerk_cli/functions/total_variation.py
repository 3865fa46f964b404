"""`--f tv`, as far as the options need to know it."""

from abc import ABC

from gerk_cli.functions.objective import Objective


class TotalVariation(Objective, ABC):
    """λ Σ|∇x| + ½‖x‖²

    Its ∇f* is a denoising problem with no closed form. So it is never made as an objective of the two stages, and
    `stages/total_variation/` solves for it as a penalty.
    """

    parameters = ("lam",)
