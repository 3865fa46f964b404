"""Compiles one kernel with numba."""

from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import lower_builtin, register_jitable, type_callable

from gerk_cli.compiled.loader import SYMBOL, Kernel, dependencies, prefetch, target_machine

# What every process has, so that an object file may refer to it.
_C_LIBRARY = {
    "memcpy", "memmove", "memset", "memcmp", "hypot", "hypotf", "sqrt", "pow", "exp", "expm1", "log", "log1p",
    "log2", "log10", "ldexp", "sin", "cos", "atan2", "cbrt",
}  # fmt: skip


@type_callable(prefetch)
def _type_prefetch(context: Any) -> Any:
    return lambda array, index: numba.void


@lower_builtin(prefetch, numba.types.CPointer, numba.types.Integer)
def _lower_prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, number = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t), cgutils.int32_t
    kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, number(0), number(3), number(1)])  # a read, for all caches, of data
    return context.get_dummy_value()


def compile_function(kernel: Kernel, types: list[str]) -> Any:
    options: dict[str, Any] = {
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"} if kernel.reorder else False,
    }
    for helper in dependencies(kernel.function)[0][1:]:
        if helper is not prefetch:
            register_jitable(forceinline=True, **options)(helper)
    signature = numba.int64(*map(_numba_type, types))
    return numba.cfunc(signature, forceinline=True, **options)(kernel.function)


def object_code(kernel: Kernel, types: list[str]) -> bytes:
    compiled = compile_function(kernel, types)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = SYMBOL
        elif not function.is_declaration:
            function.linkage = "internal"
    machine = target_machine()
    # With everything else internal, the optimiser sees that the branch which reports exceptions is dead.
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    needed = {value.name for value in (*module.functions, *module.global_variables) if value.is_declaration}
    if foreign := {name for name in needed - _C_LIBRARY if not name.startswith("llvm.")}:
        raise TypeError(f"{kernel.function.__name__} allocates or can raise, so it needs {sorted(foreign)}")
    return bytes(machine.emit_object(module))


def _numba_type(name: str) -> Any:
    element = numba.from_dtype(np.dtype(name.lstrip("*")))
    return numba.types.CPointer(element) if name.startswith("*") else element
