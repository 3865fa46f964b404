"""One solve, from the options to the files that it leaves."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from typing import Any, Unpack

from gerk_cli.errors import GerkError, InputError, Interrupted
from gerk_cli.options import rules
from gerk_cli.options.table import Data, Options, Request
from gerk_cli.run import checkpoint, requeues, resources
from gerk_cli.run.atomic import is_stream
from gerk_cli.run.basis import with_coefficients
from gerk_cli.run.inputs import Inputs, path_of
from gerk_cli.run.log import Log
from gerk_cli.run.loop import Loop
from gerk_cli.run.matrix import with_resources
from gerk_cli.run.monitor import Monitor
from gerk_cli.run.outline import Outline
from gerk_cli.run.outputs import Outputs
from gerk_cli.run.problem import Problem, load
from gerk_cli.run.result import Result, gather_result
from gerk_cli.run.settings import make_settings
from gerk_cli.run.shaping import shaped
from gerk_cli.system import launch, mpi
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_SIDE_INPUTS = (
    "weights",
    "groups",
    "row_probs",
    "col_probs",
    "reference",
    "folds",
    "lower",
    "upper",
    "basis",
)


def solve(
    A: Data, b: Data | None = None, *, _monitor: Monitor | None = None, **options: Unpack[Options]
) -> Result:
    """Finds the simplest x, by `f`, among those that explain b best, by `g`.

    A and b are each a path, `"PATH:NAME"`, an array, a SciPy sparse array or an h5py data set; A may also come
    from `open_matrix`. b has a column for each right-hand side, and may be left out if A's file holds it.

    The keywords are the options of `gerk solve`, with underscores for hyphens. Only the files that `output`,
    `log`, `residuals` and `checkpoint` name are written. `residuals=True` returns b − Ax without a file.

    A run that does not converge returns its best x: see `Result.status`. Bad input raises `InputError`, which
    is a `ValueError`, and a full disk or a read error raises `MachineError`. Both are in `gerk_cli.errors`.
    """
    request, monitor = Request(with_resources(A, dict(options))), _monitor or Monitor()
    rules.check_options(request)
    comm = mpi.world(launch.ranks()) if request["mpi"] else Communicator()
    monitor.may_stop = lambda: not monitor.solving or mpi.in_step(comm)
    with (
        requeues.bounded(request["checkpoint"], monitor, comm),
        mpi.all_or_none(comm),
        _workspace(request, monitor, comm) as workspace,
        Inputs(workspace) as inputs,
    ):
        outline, problem = _load(A, b, request, inputs)
        result = _run(outline, problem, monitor)
        return _tidied(result, workspace)


@contextlib.contextmanager
def _workspace(request: Request, monitor: Monitor, comm: Communicator) -> Iterator[Workspace]:
    path, scratch = request["checkpoint"], request["scratch"]
    keep = path and checkpoint.keep_folder(path, scratch)
    try:
        with (
            resources.workspace_for(
                request["memory"], request["threads"], scratch, monitor, comm, keep
            ) as workspace,
            resources.blas_threads(workspace.threads),
        ):
            yield workspace
    except (GerkError, Interrupted) as error:
        # A finished copy serves the next try, unless the input was refused and no checkpoint needs it.
        refused = keep and isinstance(error, InputError) and not os.path.exists(path)
        if refused or (keep and not checkpoint.kept_copies(keep)):
            checkpoint.discard_copies(keep)
        raise


def _load(A: Any, b: Any, request: Request, inputs: Inputs) -> tuple[Outline, Problem]:
    comm, outputs = inputs.workspace.comm, Outputs(request)
    paths = [path for data in (A, b, *(request[name] for name in _SIDE_INPUTS)) if (path := path_of(data))]
    if comm.size > 1:
        _refuse_pipes(paths)
    if comm.rank == 0:
        outputs.check(paths)
    outline = Outline(A, b, request, inputs)
    settings = make_settings(outline)
    with comm.together():
        if comm.rank == 0:
            # Only now are the files known that a virtual or external data set draws on.
            outputs.check(inputs.files)
        if "checkpoint" in request:
            checkpoint.check_options(request["checkpoint"], settings)
    return outline, load(outline, settings)


def _refuse_pipes(paths: list[str]) -> None:
    for path in filter(is_stream, paths):
        label = "Standard input" if path == "-" else printable(path)
        raise InputError(
            f"{label} reaches one rank only, but with --mpi each reads its own rows.\nGive a file."
        )


def _run(outline: Outline, problem: Problem, monitor: Monitor) -> Result:
    request, inputs, workspace = outline.request, outline.inputs, outline.inputs.workspace
    first = workspace.comm.rank == 0
    with Log(request["log"] if first else None, "reference" in request, lambda: bool(monitor.signal)) as log:
        loop = Loop(problem, request, log, monitor)
        outcomes = loop.run()
        outcomes, residuals = loop.with_residuals(outcomes) if "residuals" in request else (outcomes, None)
        outcomes = with_coefficients(outcomes, problem.settings)
        files = {name: request[name] for name in ("output", "log")}
        notes = [*loop.notes, *inputs.notes]
        arrays = shaped(outline, outcomes, residuals)
        kept = {name: arrays.get(name) for name in ("residuals", "std_errors", "coefficients")}
        result = gather_result(problem, outcomes, arrays["output"], notes, seconds=0.0, **kept, **files)
        with loop.before_failure(), workspace.comm.together(), monitor.undisturbed():
            if first:
                changed = Outputs(request).write(arrays, workspace, inputs.names)
                result = dataclasses.replace(result, notes=(*result.notes, *changed))
    return dataclasses.replace(result, seconds=round(loop.seconds, 6))


def _tidied(result: Result, workspace: Workspace) -> Result:
    """Removes the repacked copies once no resumed run needs them."""
    if workspace.keep is None:
        return result
    if result.status == "converged" or not checkpoint.kept_copies(workspace.keep):
        workspace.close()
        checkpoint.discard_copies(workspace.keep)
        return result
    note = f"A repacked copy of A stays in {printable(workspace.keep)} for a resumed run. Remove it if none follows."
    return dataclasses.replace(result, notes=(*result.notes, note))
