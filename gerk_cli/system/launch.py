"""What mpiexec or srun tells a process before MPI has started."""

import contextlib
import os
import re

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
_LOCAL_SIZES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
)


def ranks() -> int:
    return 1 if _typed_in_a_shell() else number(*_SIZES) or 1


def rank() -> int:
    return number(*_RANKS)


def local_ranks() -> int:
    """How many processes the launcher started on this node."""
    if _typed_in_a_shell():
        return 1
    if counted := number(*_LOCAL_SIZES):
        return counted
    # srun writes, for example, "4(x2),3": four tasks on each of two nodes, and three on the third.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    node = number("SLURM_NODEID")
    for tasks, nodes in runs:
        node -= int(nodes or 1)
        if node < 0:
            return max(1, int(tasks))
    return 1


def kills_soon() -> bool:
    """Whether the launcher is Open MPI's, which follows SIGTERM and SIGINT with SIGKILL after 0.25 s."""
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def number(*variables: str) -> int:
    """The value of the first of these variables that holds a number, or 0."""
    values = (os.environ.get(variable, "") for variable in variables)
    return next((int(value) for value in values if value.isdecimal()), 0)


def _typed_in_a_shell() -> bool:
    """Whether the task is the shell of `srun --pty bash`, whose variables count tasks that ended at once."""
    task = number("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or task == os.getpid() or rank() or number(*_LOCAL_SIZES):
        return False
    # The tasks of an srun that is typed in that shell inherit its variables, but not its terminal.
    with contextlib.suppress(OSError):
        return not os.readlink(f"/proc/{task}/fd/0").startswith(("pipe:", "socket:"))
    return True
