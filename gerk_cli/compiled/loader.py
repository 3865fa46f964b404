"""Calls a kernel: finds or makes its machine code for the argument types, and links it into the process."""

import ctypes
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from gerk_cli.compiled import cache, child

Pointer = Any
SYMBOL = "gerk_kernel"

while_compiling: Callable[[], None] = lambda: None  # noqa: E731
"""Called many times a second while a kernel compiles. It may raise, to abandon the work."""

_SCALARS: dict[str, Any] = {"int64": ctypes.c_int64, "float64": ctypes.c_double}
_lock = threading.Lock()
_code_owners: list[object] = []


class Kernel:
    """A Python function that runs as machine code."""

    def __init__(self, function: Any, reorder: bool) -> None:
        self.function: FunctionType = function
        self.reorder = reorder
        self._linked: dict[tuple[Any, ...], Callable[..., int]] = {}

    def __call__(self, *args: Any) -> int:
        kinds: list[Any] = []
        values: list[Any] = []
        for arg in args:
            if isinstance(arg, np.ndarray):
                if not arg.flags.c_contiguous:
                    raise TypeError(f"{self.function.__name__} takes C-contiguous arrays only")
                kinds.append(arg.dtype)
                values.append(arg.ctypes.data)
            elif isinstance(arg, float | np.floating):
                kinds.append(1)
                values.append(float(arg))
            else:
                kinds.append(0)
                values.append(int(arg))
        key = tuple(kinds)
        return (self._linked.get(key) or self._link(key))(*values)

    def _link(self, key: tuple[Any, ...]) -> Callable[..., int]:
        with _lock:
            if key not in self._linked:
                types = [_type_name(kind) for kind in key]
                prototype = ctypes.CFUNCTYPE(
                    ctypes.c_int64, *(_SCALARS.get(t, ctypes.c_void_p) for t in types)
                )
                self._linked[key] = prototype(self._address(types))
            return self._linked[key]

    def _address(self, types: list[str]) -> int:
        entry = self.entry(types)
        if (code := cache.load(entry)) and (address := _load_object(code)):
            return address
        request = child.Request(self.function.__module__, self.function.__name__, types, entry)
        if code := child.object_code(request, while_compiling):
            cache.save(entry, code)
        else:
            # Anything in this process may have changed the result, so it is not kept.
            code = _compile_here(self, types)
        return _load_object(code)

    def entry(self, types: list[str]) -> str:
        """Its name in the cache, which changes with everything that the machine code depends on."""
        import llvmlite

        functions, numbers = dependencies(self.function)
        files = {f.__code__.co_filename for f in functions} | {str(Path(__file__).with_name("compiler.py"))}
        sources = sorted(Path(file).read_bytes() for file in files)
        facts = (sources, numbers, types, self.reorder, llvmlite.__version__, sys.platform, host_cpu())
        return f"{self.function.__name__}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}"


def kernel(function: Callable[..., int]) -> Kernel:
    """Marks a kernel whose floating-point arithmetic happens exactly as written."""
    return Kernel(function, reorder=False)


def reordering_kernel(function: Callable[..., int]) -> Kernel:
    """Marks a kernel whose sums the compiler may reorder and fuse, so that they use vector instructions."""
    return Kernel(function, reorder=True)


def prefetch(array: Pointer, index: int) -> None:
    """Asks the processor for an entry that a kernel will soon read. The index may lie beyond the array."""


def dependencies(function: FunctionType) -> tuple[list[FunctionType], list[tuple[str, float]]]:
    """The function, those that it calls, and the module-level numbers that they read."""
    functions, numbers = [function], []
    for caller in functions:
        for name in caller.__code__.co_names:
            value = caller.__globals__.get(name)
            if isinstance(value, FunctionType) and value not in functions:
                functions.append(value)
            elif isinstance(value, int | float):
                numbers.append((name, value))
    return functions, numbers


def host_cpu() -> tuple[str, str]:
    """LLVM's name and feature list for this processor."""
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = host_cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=3, codemodel="jitdefault", jit=True)


def _type_name(kind: Any) -> str:
    if isinstance(kind, np.dtype):
        if not kind.isnative:
            raise TypeError("kernels take arrays in native byte order only")
        return f"*{kind.name}"
    return "float64" if kind else "int64"


def _compile_here(kernel: Kernel, types: list[str]) -> bytes:
    """For a process that can start no other. The user's settings for numba are hidden meanwhile."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("NUMBA_")}
    try:
        from numba.core.config import reload_config

        reload_config()
        from gerk_cli.compiled.compiler import object_code

        return object_code(kernel, types)
    finally:
        os.environ.update(hidden)
        if config := sys.modules.get("numba.core.config"):
            config.reload_config()


def _load_object(code: bytes) -> int:
    """The address of the kernel, or 0 if the object file has none."""
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _code_owners.append(engine)
    return int(engine.get_function_address(SYMBOL))
