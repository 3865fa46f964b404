"""Imports point one way, and a run loads only what it needs."""

import ast
import re

import pytest
from commands import ROOT, gerk

LAYERS = "cli run options solvers preconditioners functions operators formats storage system".split()  # noqa: SIM905
SHARED = {"arrays", "compiled", "errors", "wording"}
PACKAGE = ROOT / "gerk_cli"
ALLOWED = {layer: {*LAYERS[at:], *SHARED} for at, layer in enumerate(LAYERS)}
ALLOWED |= {"problems": {"problems", *SHARED}} | dict.fromkeys(SHARED, SHARED)
ALLOWED["cli"].add("problems")
for layer in LAYERS[2:7]:
    ALLOWED[layer].remove("formats")
LIBRARIES = {"click": {"cli"}, "rich": {"cli"}, "mpi4py": {"system"}, "numba": {"compiled"}, "pickle": set()}
INERT_PICKLES = PACKAGE / "formats" / "hdf5" / "pickled.py"
"""It reads the pickles in pandas' files without importing or calling anything that they name."""


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down():
    faults = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for top, *rest in [] if part.startswith("__") else imported(path):
            upward = top == "gerk_cli" and rest and rest[0] not in ALLOWED[part]
            if upward or (
                part not in LIBRARIES.get(top, {part}) and (top, path) != ("pickle", INERT_PICKLES)
            ):
                faults.append(f"{path.relative_to(ROOT)} imports {'.'.join([top, *rest])}")
    assert not faults


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("--help", {"numpy", "rich"}),
        ("solve A.h5 b.npy --f l1 --g huber", {"scipy", "numba", "llvmlite", "rich", "mpi4py", "matplotlib"}),
    ],
)
def test_a_short_run_loads_no_heavy_library(arguments, unwanted, tmp_path):
    for name in ("A.h5", "b.npy"):
        (tmp_path / name).symlink_to(ROOT / "sample_data" / name)
    done = gerk(*arguments.split(), cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = set(re.findall(r"^import time:.*\| +(\w+)", done.stderr, re.MULTILINE))
    assert done.returncode == 0 and "click" in loaded and not loaded & unwanted
