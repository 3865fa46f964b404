"""Inner loops that numba compiles once and later runs load as machine code.

Importing numba and loading from its cache takes ten times as long, and twice the memory, as loading an object
file with llvmlite. So a child process compiles each kernel, and the solver itself never imports numba.

A kernel is a module-level function under `@kernel`:

- An array argument arrives as a bare pointer to C-contiguous data: index it flat, and pass lengths as well.
  Other arguments are int, float or bool. There is one compilation for each combination of types.
- It returns an int, allocates nothing and raises nothing. It runs without the GIL.
- It never divides with a complex number on either side, which could raise: multiply by a real reciprocal.
- It may call `math`, `prefetch` and plain module-level functions, and read module-level numbers.
"""

from gerk_cli.compiled.loader import Pointer, kernel, prefetch, reordering_kernel

__all__ = ["Pointer", "kernel", "prefetch", "reordering_kernel"]
