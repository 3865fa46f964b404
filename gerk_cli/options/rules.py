"""Which options go together. An option that cannot apply is refused with the reason; none is ignored."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from gerk_cli.errors import InputError
from gerk_cli.functions import CHOICES_OF_F, Objective
from gerk_cli.options.table import Request, flag

_ACCELERATED_ONLY = {
    "lower": "it has no stage that finds the best fit within bounds",
    "upper": "it has no stage that finds the best fit within bounds",
    "nonneg": "it has no stage that finds the best fit within bounds",
    "noise": "its row step projects onto the exact constraint",
    "damp": "its row step projects onto the exact constraint",
    "refit": "it has no second solve",
    "sum": "it has no stage that finds the best fit within constraints",
    "alpha": "it solves the two stages, and no penalised problem",
    "intercept": "its steps work on the rows and columns as they are stored",
    "standardize": "its steps work on the rows and columns as they are stored",
    "basis": "its steps work on the rows and columns as they are stored",
    "real": "its steps work on the rows and columns as they are stored",
    "missing": "its right-hand sides share their steps, and so their rows",
    "std_errors": "it builds no factor of A",
    "mpi": "each of its steps needs the one before, so ranks cannot share them",
}
_PAPER_ONLY = ("sampling", "row_probs", "col_probs", "step")
_COLUMN_STEP = ("col_block", "col_probs", "step")
_OF_SPEC = {"lam": "lam", "f_eps": "eps", "f_tau": "tau"}
_BOUNDS = ("lower", "upper", "nonneg", "sum")


def check_options(request: Request) -> None:
    for rule in (_method, _objective, _misfit, _bounds, _stopping, _pairs, _penalty, _additions, _errors):
        for objection in rule(request):
            raise InputError(objection)


def check_complex(request: Request, label: str) -> None:
    """For a problem in which `label` is complex."""
    for option in [] if request["real"] else _given(request, *_BOUNDS):
        raise InputError(
            f"{option} needs real data, but {label} is complex, and complex numbers have no order.\n"
            f"Leave out {option}, or give --real for a real x."
        )


def bounds(request: Request) -> tuple[Any, Any]:
    """Each a number, or a file or array that is yet to be read."""
    lower = 0.0 if request["nonneg"] else request["lower"]
    return -math.inf if lower is None else lower, math.inf if request["upper"] is None else request["upper"]


def _given(request: Request, *names: str) -> list[str]:
    return [flag(name) for name in names if name in request]


def _objectives(suits: Callable[[type[Objective]], bool]) -> str:
    *others, last = [name for name, kind in CHOICES_OF_F.items() if suits(kind)]
    return "--f " + (f"{', '.join(others)} or {last}" if others else last)


def _method(request: Request) -> Iterator[str]:
    method = request["method"]
    if method == "accelerated":
        for option in _given(request, *_PAPER_ONLY):
            yield (
                f"{option} does not apply to the accelerated method, which visits every block in each pass and "
                "finds its own step length.\nLeave it out, or give --method gerk."
            )
        return
    for name, reason in _ACCELERATED_ONLY.items():
        if name in request:
            yield (
                f"{flag(name)} does not apply to --method {method}: {reason}.\n"
                "Leave out --method, for the accelerated method."
            )
    if request["g"] == "l1":
        yield (
            f"--g l1 does not apply to --method {method}, whose column step needs a misfit with a gradient.\n"
            "Leave out --method, or give --g huber."
        )
    if request["f"] == "tv":
        yield f"--f tv does not apply to --method {method}, whose row step needs ∇f*.\nLeave out --method."
    for name, methods in (("f", ("rek", "rk")), ("g", ("rek", "srk", "rk"))):
        if method in methods and request[name] != "l2":
            reason = "is the case f = g = l2" if method == "rek" else f"has no choice of {name}"
            yield f"--{name} {request[name]} does not apply to --method {method}, which {reason}.\nGive --method gerk."
    if method in ("srk", "rk"):
        for option in _given(request, *_COLUMN_STEP):
            yield (
                f"{option} does not apply to --method {method}, which has no column step.\n"
                "Leave it out, or give --method gerk."
            )


def _objective(request: Request) -> Iterator[str]:
    f = request["f"]
    for name, parameter in _OF_SPEC.items():
        if name in request and parameter not in CHOICES_OF_F[f].parameters:
            takers = _objectives(lambda kind: parameter in kind.parameters)  # noqa: B023
            yield (
                f"{flag(name)} does not apply to --f {f}, which has no such parameter.\n"
                f"Leave it out, or give {takers}."
            )
    if f == "group" and "groups" not in request:
        yield "--f group needs the groups.\nGive --groups SIZE, or --groups FILE with one label for each column."
    if f != "group" and "groups" in request:
        yield f"--groups does not apply to --f {f}, which has no groups.\nLeave it out, or give --f group."
    if "refit" in request and not CHOICES_OF_F[f].selective:
        yield (
            f"--refit does not apply to --f {f}, which selects no support to solve again on.\n"
            f"Leave it out, or give {_objectives(lambda kind: kind.selective)}."
        )


def _misfit(request: Request) -> Iterator[str]:
    if request["g"] != "huber":
        for option in _given(request, "eps", "tau"):
            other = f" For that of --f huber, give --f-{option[2:]}." if request["f"] == "huber" else ""
            yield (
                f"{option} does not apply to --g {request['g']}, which has no parameters.\n"
                f"Leave it out, or give --g huber.{other}"
            )


def _bounds(request: Request) -> Iterator[str]:
    if not CHOICES_OF_F[request["f"]].takes_bounds:
        for option in _given(request, *_BOUNDS):
            yield (
                f"{option} does not apply to --f {request['f']}, whose step has no closed form within bounds.\n"
                f"Leave it out, or give {_objectives(lambda kind: kind.takes_bounds)}."
            )
    lower, upper = bounds(request)
    numbers = isinstance(lower, float) and isinstance(upper, float)
    if numbers and (lower > upper or lower == math.inf or upper == -math.inf):
        yield f"No x lies between the lower bound {lower:g} and the upper bound {upper:g}.\nCorrect the bounds."


def _stopping(request: Request) -> Iterator[str]:
    # The accelerated method ends its first stage by the tolerance, and an automatic ε has its floor from it.
    used = request["method"] == "accelerated" or (request["g"] == "huber" and request["eps"] == "auto")
    if request["stop"] == "none" and "tol" in request and not used:
        yield "--tol does not apply to --stop none, which runs to a limit.\nLeave out one of them."
    if "checkpoint_every" in request and "checkpoint" not in request:
        yield "--checkpoint-every does not apply without a checkpoint.\nGive --checkpoint FILE."


def _penalty(request: Request) -> Iterator[str]:
    total_variation = request["f"] == "tv"
    chosen = request["alpha"] == "auto" or (total_variation and "alpha" not in request)
    for option in [] if chosen else _given(request, "folds", "path"):
        yield f"{option} does not apply unless α is chosen from the data.\nLeave it out, or give --alpha auto."
    if request["folds"] == 1 if isinstance(request["folds"], int) else False:
        yield "--folds 1 leaves no rows to fit.\nGive 2 or more."
    for option in _given(request, "noise", "damp") if total_variation else []:
        yield f"{option} does not apply to --f tv, which is a penalty.\nGive --alpha V, or leave it to be chosen."
    if total_variation and request["g"] == "huber" and "intercept" in request:
        yield "--intercept does not apply to --f tv with --g huber.\nSubtract the offset from b, or give --g l2."
    if total_variation and "sum" in request:
        yield "--sum does not apply to --f tv, whose method keeps only bounds.\nLeave it out."
    if request["g"] == "l1" and (total_variation or "alpha" in request):
        yield "--g l1 does not apply with a penalty, whose methods need a smooth misfit.\nGive --g huber."


def _additions(request: Request) -> Iterator[str]:
    if "coefficients" in request and "basis" not in request:
        yield "--coefficients does not apply without a basis.\nLeave it out, or give --basis."
    if "basis" in request:
        for option in _given(request, *_BOUNDS):
            yield (
                f"{option} cannot be combined with --basis: it binds x, and the methods can bind only the "
                "coefficients that f acts on.\nLeave out one of them. For an image with bounds, try --f tv."
            )
        if "std_errors" in request:
            yield "--std-errors does not apply with --basis, whose unknowns are not x.\nLeave out one of them."
        if request["f"] in ("tv", "nuclear"):
            yield f"--basis does not apply to --f {request['f']}, which acts on x as an array.\nLeave out one of them."


def _errors(request: Request) -> Iterator[str]:
    if "std_errors" not in request:
        return
    for option in _given(request, *_BOUNDS):
        yield (
            f"--std-errors does not apply with {option}: they describe an x that is free to move either way.\n"
            "Leave out one of them."
        )
    for option in [] if "refit" in request else _given(request, "alpha", "noise", "damp"):
        yield (
            f"--std-errors does not apply with {option}, which biases x by an unknown amount.\n"
            "Leave out one of them, or select columns with --f l1 and add --refit."
        )
    if request["g"] == "l1":
        yield "--std-errors does not apply to --g l1, whose misfit has no curvature.\nGive --g huber."
    if request["f"] == "tv" or ("refit" in request and (request["f"] == "nuclear" or "basis" in request)):
        yield (
            f"--std-errors does not apply to {'--basis' if 'basis' in request else '--f ' + request['f']} here, "
            "since x is not fitted on a set of columns of A.\nLeave it out."
        )


def _pairs(request: Request) -> Iterator[str]:
    for one, other, reason in (
        ("noise", "damp", "they are two ways to relax the same constraint"),
        ("nonneg", "lower", "both set the lower bound"),
        ("alpha", "noise", "α weighs the penalty against the misfit, which leaves no constraint to relax"),
        ("alpha", "damp", "for ridge regression, --alpha is the square of --damp"),
    ):
        if one in request and other in request:
            yield f"{flag(one)} and {flag(other)} cannot be combined: {reason}.\nGive one of them."
    if "sampling" in request:
        sides = ("row_probs",) if request["method"] in ("srk", "rk") else ("row_probs", "col_probs")
        given = _given(request, *sides)
        # With probabilities for one side only, `uniform` or `norm` still says how the other side is drawn.
        if given and (request["sampling"] not in ("uniform", "norm") or len(given) == len(sides)):
            yield (
                f"--sampling {request['sampling']} cannot be combined with {given[0]}: both say how blocks are "
                "drawn.\nGive one of them."
            )
