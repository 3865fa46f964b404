"""SciPy's SuperLU, for a matrix whose columns are in order already."""

import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.preconditioners.sparse.costs import PANEL
from gerk_cli.system import threads
from gerk_cli.system.observer import Observer


class SuperLU:
    """LU = matrix, with partial pivoting or with the diagonal as pivots.

    SciPy frees a factor only on the thread that made it. So that thread waits until this object is dropped.
    """

    def __init__(self, matrix: Any, observer: Observer, pivoting: bool = False) -> None:
        """Raises `LinAlgError` if the CSC `matrix` is exactly singular."""
        from scipy.sparse.linalg import splu

        held: list[Any] = []
        dropped, options = threading.Event(), {"SymmetricMode": not pivoting}
        # Relaxed supernodes would store zeros that the analysis has not counted.
        job = threads.Job(lambda: held.append(splu(matrix, "NATURAL", float(pivoting), 1, PANEL, options)))

        def own() -> None:
            job.run()
            dropped.wait()
            held.clear()

        self._held, self._real = held, matrix.dtype.kind == "f"
        if thread := threads.start(own):
            weakref.finalize(self, _release, dropped, job, thread)
        else:
            job.run()
        try:
            observer.wait(job.result)
        except RuntimeError as error:
            dropped.set()
            raise (np.linalg.LinAlgError if "singular" in str(error) else MemoryError)(error) from None
        self.entries: int = held[0].nnz

    def solve(self, g: Array, adjoint: bool = False) -> Array:
        """matrix⁻¹g or matrix⁻ᴴg for a block."""
        return by_parts(lambda part: self._held[0].solve(part.T, "H" if adjoint else "N").T, g, self._real)

    def pivots(self) -> Array:
        """Their sizes. SciPy copies L and U for this, and keeps the copies."""
        return np.abs(self._held[0].U.diagonal())

    def lower(self) -> Any:
        """L in CSC. Without pivoting it is in the order of the matrix."""
        return self._held[0].L


def by_parts(solve: Callable[[Array], Array], g: Array, real: bool) -> Array:
    """Lets a real factor solve for a complex block."""
    if not (real and np.iscomplexobj(g)):
        return solve(g)
    both = solve(np.r_[g.real, g.imag])
    return both[: len(g)] + 1j * both[len(g) :]


def _release(dropped: threading.Event, job: threads.Job[None], thread: threading.Thread) -> None:
    """Waits for the memory to be free, unless the run was stopped amid the factorisation."""
    dropped.set()
    if job.done.is_set() and thread is not threading.current_thread():
        thread.join()
