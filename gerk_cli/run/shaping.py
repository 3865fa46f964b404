"""Gives the results the shapes in which the user has x and b."""

from gerk_cli.arrays import Array
from gerk_cli.run.outline import Outline
from gerk_cli.solvers.contract import Outcomes


def shaped(outline: Outline, outcomes: Outcomes, residuals: Array | None) -> dict[str, Array]:
    """The arrays to write, under the names of their options. `residuals` has the right-hand sides as columns."""
    order = outline.request["order"].upper()
    in_columns = outline.k > 1 and "shape" in outline.request and outline.request["f"] == "nuclear"
    x_shape = None if in_columns else outline.x_shape

    def folded(columns: Array, shape: tuple[int, ...] | None) -> Array:
        return columns if shape is None else columns.reshape((*shape, *columns.shape[1:]), order=order)

    arrays = {name: tables for name, tables in outcomes.arrays.items() if name == "path"}
    for name, block in {"output": outcomes.x, **outcomes.arrays}.items():
        if name in ("output", "std_errors", "coefficients"):
            arrays[name] = folded(
                block[0] if len(block) == 1 else block.T, x_shape if block.shape[1] == outline.n else None
            )
    return arrays if residuals is None else arrays | {"residuals": folded(residuals, outline.b_shape)}
