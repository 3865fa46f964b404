"""A matrix on disk that is opened once and used many times from Python."""

import contextlib
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.operators.stored import Stored
from gerk_cli.options.table import Data, Path, Request
from gerk_cli.run import resources
from gerk_cli.run.inputs import Inputs, arithmetic_type
from gerk_cli.storage.opening import open_store, read_dense
from gerk_cli.storage.store import Store
from gerk_cli.storage.views import StoreSource
from gerk_cli.system.observer import Observer
from gerk_cli.system.workspace import Workspace


class _Guest(NamedTuple):
    """A store that lives within the memory of a run, and outlasts it."""

    store: Any

    def settle(self, nbytes: int) -> int:
        return int(self.store.settle(nbytes))

    def close(self) -> None:
        pass


class Matrix:
    """What `open_matrix` returns. `scipy.sparse.linalg.aslinearoperator` takes it as it is."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    """That of the arithmetic: float64 or complex128."""
    sparse: bool

    def __init__(self, A: Data, request: Request) -> None:
        with contextlib.ExitStack() as stack:
            workspace = resources.workspace_for(
                request["memory"], request["threads"], request["scratch"], Observer()
            )
            self._workspace = stack.enter_context(workspace)
            source = stack.enter_context(Inputs(self._workspace)).open(A, "A")
            if source.axes:
                raise InputError(
                    f"{source.label} has {len(source.axes)} axes, and only b can tell which are its rows.\n"
                    "Pass it to solve, or reshape it."
                )
            self._open: Store | None = open_store(source, self._workspace, request["transpose"])
            self._stack = stack.pop_all()
        self._given, self._request = source, request
        self.shape, self.dtype = self._store.shape, arithmetic_type(source)
        self.sparse = self._store.pointers is not None

    def __repr__(self) -> str:
        kind = "sparse" if self.sparse else "dense"
        return f"<{kind} matrix {self._given.label}, {self.shape[0]:,} × {self.shape[1]:,}, {self.dtype}>"

    def __matmul__(self, x: ArrayLike) -> Array:
        return self.matvec(x)

    def matvec(self, x: ArrayLike) -> Array:
        """Ax, for a vector or for the columns of a matrix, in one pass."""
        given, vectors = _columns(x, self.shape[1])
        return self._operator().forward(vectors).T.reshape(-1, *given.shape[1:])

    def rmatvec(self, y: ArrayLike) -> Array:
        """Aᴴy, in the same way."""
        given, vectors = _columns(y, self.shape[0])
        return self._operator().adjoint(vectors).T.reshape(-1, *given.shape[1:])

    def toarray(self) -> Array:
        """All of it as a dense array, if that fits the memory cap."""
        return read_dense(StoreSource(self._store), self._workspace).astype(self.dtype, copy=False)

    def close(self) -> None:
        """Closes the files, and frees the scratch space."""
        self._open = None
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _operator(self) -> Stored:
        return Stored(self._store, self._workspace, surveys=False)

    @property
    def _store(self) -> Store:
        if self._open is None:
            raise InputError(
                f"{self._given.label} has been closed.\nUse it inside the `with`, or open it again."
            )
        return self._open


def open_matrix(
    A: Data,
    *,
    transpose: bool = False,
    memory: int | str | None = None,
    threads: int | None = None,
    scratch: Path | None = None,
) -> Matrix:
    """Opens A in any form that `solve` takes, and repacks it now if its format is slow to read.

    Each `solve` on the result is spared that work. The keywords are those of `solve`, and the last three are
    the defaults of such a solve. Close it, or use it in a `with`.
    """
    return Matrix(
        A, Request({"transpose": transpose, "memory": memory, "threads": threads, "scratch": scratch})
    )


class Loan(StoreSource):
    """An open matrix as the source of one run."""

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(matrix._store)
        self.files, self.notes = matrix._given.files, matrix._given.notes

    def store(self, workspace: Workspace, transpose: bool) -> Store:
        workspace.admit(_Guest(self._store))
        if transpose or workspace.comm.size > 1:
            return open_store(self, workspace, transpose)
        if self._store.pointers is not None:
            workspace.claim(f"the rows of {self.label}", self._store.pointers.nbytes)
        return self._store


def with_resources(A: object, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with what they leave open taken from an open matrix."""
    if not isinstance(A, Matrix):
        return options
    names = ("memory", "threads", "scratch")
    return options | {name: A._request[name] for name in names if options.get(name) is None}


def _columns(values: ArrayLike, length: int) -> tuple[Array, Array]:
    array = np.asarray(values)
    if array.ndim not in (1, 2) or len(array) != length or not array.size:
        raise InputError(f"The product needs {length:,} rows, but the array has the shape {array.shape}.")
    return array, array.reshape(length, -1).T
