"""CHOLMOD (Chen, Davis, Hager and Rajamanickam 2008), where the user has it: by itself or with scikit-sparse.

It is called through ctypes, which lets signals act meanwhile and is the same for its versions 3 to 5.
"""

import ctypes
import functools
import importlib.util
import os
import sys
import weakref
from collections.abc import Iterator
from ctypes import POINTER, Structure, byref, c_char, c_double, c_int, c_size_t, c_void_p
from pathlib import Path
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.panels import PANEL
from gerk_cli.preconditioners.sparse.ordering import Ordering
from gerk_cli.preconditioners.sparse.superlu import by_parts
from gerk_cli.system.workspace import Workspace

_WIDEST = 6 * PANEL
"""CHOLMOD gives a supernode to `syrk` and `potrf` whole, which may crash on a wider one. See panels.py."""
_THREADED_LENGTH = 500
"""The mean length of a column from which threads gain more than they wait."""
_DEFAULT_SWITCH, _DEFAULT_PRINT = 40.0, 3
"""They show that the settings lie where `_Common` has them."""
_SUPERNODAL, _UPPER, _LONG, _SOLVE_A = 2, 1, 2, 0


def _fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class _Common(Structure):
    """The start of `cholmod_common`, and room for the rest."""

    _fields_ = _fields(
        (c_double, "dbound grow0 grow1"),
        (c_size_t, "grow2 maxrank"),
        (c_double, "supernodal_switch"),
        (c_int, "supernodal final_asis final_super final_ll final_pack final_monotonic final_resymbol"),
        (c_double * 3, "zrelax"),
        (c_size_t * 3, "nrelax"),
        (
            c_int,
            "prefer_zomplex prefer_upper quick_return_if_not_posdef prefer_binary print precise try_catch",
        ),
        (c_void_p, "error_handler"),
        (c_int, "nmethods"),
        (c_char * (1 << 15), "rest"),
    )


class _Sparse(Structure):
    _fields_ = _fields(
        (c_size_t, "nrow ncol nzmax"),
        (c_void_p, "p i nz x z"),
        (c_int, "stype itype xtype dtype sorted packed"),
    )


class _Dense(Structure):
    _fields_ = _fields((c_size_t, "nrow ncol nzmax d"), (c_void_p, "x z"), (c_int, "xtype dtype"))


class _Factor(Structure):
    _fields_ = _fields((c_size_t, "n minor"))


def suits(order: Ordering) -> bool:
    return order.longest <= _WIDEST and _library() is not None


class Cholmod:
    """LLᴴ = matrix, in the order that it has."""

    def __init__(self, matrix: Any, order: Ordering, workspace: Workspace) -> None:
        """Raises `LinAlgError` unless the CSC `matrix` is positive definite."""
        from threadpoolctl import threadpool_limits

        self._api = _library()
        self._common, self._dtype = _Common(), matrix.dtype
        self._xtype = 2 if matrix.dtype.kind == "c" else 1
        self._api.cholmod_l_start(byref(self._common))
        self._common.print, self._common.supernodal, self._common.nmethods = 0, _SUPERNODAL, 1
        threads = workspace.threads if order.flop > _THREADED_LENGTH * order.entries else 1

        def work() -> Any:
            with threadpool_limits(threads):
                return self._factored(matrix)

        self._factor = workspace.observer.wait(work)
        if self._factor.contents.minor < matrix.shape[0]:
            raise np.linalg.LinAlgError

    def _factored(self, matrix: Any) -> Any:
        api, common, n = self._api, self._common, matrix.shape[0]
        arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), np.arange(n, dtype=np.int64)
        pointers, indices, order = (c_void_p(array.ctypes.data) for array in arrays)
        view = _Sparse(n, n, matrix.nnz, pointers, indices, x=matrix.data.ctypes.data, packed=True)
        view.stype, view.itype, view.xtype = _UPPER, _LONG, self._xtype
        factor = api.cholmod_l_analyze_p(byref(view), order, None, c_size_t(0), byref(common))
        weakref.finalize(self, _free, api, factor, common).atexit = False
        if not factor or not api.cholmod_l_factorize(byref(view), factor, byref(common)):
            raise MemoryError
        return factor

    def solve(self, g: Array) -> Array:
        return by_parts(self._solved, g, self._dtype.kind == "f")

    def _solved(self, g: Array) -> Array:
        g = np.ascontiguousarray(g, self._dtype)
        view = _Dense(g.shape[1], len(g), g.size, g.shape[1], g.ctypes.data, xtype=self._xtype)
        found = self._api.cholmod_l_solve(_SOLVE_A, self._factor, byref(view), byref(self._common))
        if not found:
            raise MemoryError
        y = np.empty_like(g)
        ctypes.memmove(y.ctypes.data, found.contents.x, y.nbytes)
        self._api.cholmod_l_free_dense(byref(found), byref(self._common))
        return y


def _free(api: Any, factor: Any, common: _Common) -> None:
    api.cholmod_l_free_factor(byref(factor), byref(common))
    api.cholmod_l_finish(byref(common))


@functools.cache
def _library() -> Any:
    for name in _names():
        try:
            api, common = ctypes.CDLL(name), _Common()
            api.cholmod_l_start(byref(common))
        except (OSError, AttributeError):
            continue
        if (common.supernodal_switch, common.print) == (_DEFAULT_SWITCH, _DEFAULT_PRINT):
            api.cholmod_l_analyze_p.restype, api.cholmod_l_solve.restype = POINTER(_Factor), POINTER(_Dense)
            return api
    return None


def _names() -> Iterator[str]:
    """GERK_CHOLMOD names the library, or is "no". The module of scikit-sparse leads to the one that it uses."""
    if chosen := os.environ.get("GERK_CHOLMOD"):
        yield from [chosen] * (chosen != "no")
        return
    for version in (5, 4, 3):
        name = f"libcholmod.{version}.dylib" if sys.platform == "darwin" else f"libcholmod.so.{version}"
        yield from (str(Path(sys.prefix, "lib", name)), name)
    if (package := importlib.util.find_spec("sksparse")) and package.origin:
        yield from map(str, Path(package.origin).parent.glob("cholmod*.so"))
