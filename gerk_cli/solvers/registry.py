"""The names by which the user chooses a method."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gerk_cli.solvers.contract import Solver

METHODS = ("accelerated", "gerk", "rek", "srk", "rk")


def solver_class(method: str) -> "type[Solver]":
    if method == "accelerated":
        from gerk_cli.solvers.solver import DefaultSolver

        return DefaultSolver
    from gerk_cli.solvers.kaczmarz.solver import PaperSolver

    return PaperSolver
