"""The summary that a person reads after a solve."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from gerk_cli.cli import progress
from gerk_cli.wording import count, printable

if TYPE_CHECKING:
    from gerk_cli.run.result import Result

_HEADS = {
    "converged": ("Converged", "green"),
    "finished": ("Finished", "green"),
    "limit": ("Not converged: reached a limit", "yellow"),
    "stalled": ("Not converged: stalled", "yellow"),
    "interrupted": ("Interrupted", "yellow"),
}
_STAGES = {1: "fit", 2: "select", 3: "refit"}
_MOST_LISTED, _MOST_EXAMPLES = 16, 5


def show(result: "Result", brief: bool) -> None:
    """If `brief`, it speaks only of a run that fell short, as an error would."""
    if brief and result.success:
        return
    lines = [_headline(result)]
    if not brief:
        lines += [f"  {click.style(f'{name:<11}', dim=True)} {text}" for name, text in _table(result) if text]
    lines += [f"Note: {note}" for note in result.notes]
    # The results are safe by now, and a terminal that has gone away must not change the exit code.
    with contextlib.suppress(OSError):
        click.echo("\n".join(lines), err=True, color=progress.takes_escape_codes())


def print_json(result: "Result") -> None:
    """`Result.summary`, without holding the figures of all right-hand sides at once."""
    from gerk_cli.run.figures import as_json, complex_as_json

    others = json.dumps(result._summary([]), allow_nan=False, default=complex_as_json)
    head, key, tail = others.partition('"rhs": [')
    click.echo(head + key, nl=False)
    for text in as_json(result.rhs):
        click.echo(text, nl=False, color=True)
    click.echo(tail)


def _headline(result: "Result") -> str:
    words, colour = _HEADS[result.status]
    passes = f"{result.passes:,.0f}" if result.passes >= 100 else f"{result.passes:.3g}"
    time = f"{result.seconds:.2f} s" if result.seconds < 100 else progress.clock(result.seconds)
    work = f"{count(result.iterations, 'iteration')}, {passes} {'pass' if passes == '1' else 'passes'} and {time}"
    return f"{click.style(words, colour, bold=True)} after {work}."


def _table(result: "Result") -> Iterator[tuple[str, str]]:
    figures = vars(result)
    yield "A", f"{result.m:,} × {result.n:,}" + ("" if result.rank is None else f", rank {result.rank:,}")
    yield "method", result.method + _figures(figures, "noise")
    for step in result.steps:
        yield f"  {_STAGES[step['stage']]}", _step(step)
    yield "f", result.f + _figures(figures, "alpha", "lam", "f_eps", "f_tau")
    yield "g", result.g + _figures(figures, "eps", "tau")
    for name in ("intercept", "residual", "optimality", "validation_error", "error"):
        yield name.removesuffix("_error"), "" if figures[name] is None else f"{figures[name]:.3g}"
    yield "nonzeros", f"{result.nnz:,} of {result.x.size:,}"
    yield (
        "outliers",
        "" if result.outliers is None else f"{result.outliers:,} of {result.m * len(result.rhs):,}",
    )
    if len(result.rhs) > 1:
        yield from _each_rhs(result)
    for name in ("output", "log"):
        yield name, "standard output" if figures[name] == "-" else printable(figures[name] or "")


def _step(step: Mapping[str, Any]) -> str:
    preconditioner = "" if step["preconditioner"] == "none" else f" with {step['preconditioner']}"
    return f"{step['method']}{preconditioner} ({step['why']})"


def _each_rhs(result: "Result") -> Iterator[tuple[str, str]]:
    """Of many, it counts the statuses and lists some of those that fell short."""
    from gerk_cli.run.figures import tally

    listed: Sequence[int] = range(len(result.rhs))
    if len(listed) > _MOST_LISTED:
        having = tally(result.rhs)
        counts = ", ".join(f"{len(numbers):,} {status}" for status, numbers in having.items())
        yield "rhs", f"{counts}; --json lists each"
        listed = [] if result.success else having[result.status][:_MOST_EXAMPLES].tolist()
    for rhs in listed:
        own = result.rhs[rhs]
        yield (
            f"rhs {rhs}",
            own["status"] + _figures(own, "residual", "nnz", "alpha", "lam", "eps", "noise", "outliers"),
        )


def _figures(figures: Mapping[str, Any], *names: str) -> str:
    return "".join(
        f", {name.replace('_', '-')} {figures[name]:{',d' if isinstance(figures[name], int) else '.4g'}}"
        for name in names
        if figures[name] is not None
    )
