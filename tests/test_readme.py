"""Runs the `sh` and `python` blocks of the README and of the pages with examples."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, shell
from oracle import error


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def readme_commands():
    lines = "".join(blocks("README.md", "sh")).replace("\\\n", " ").splitlines()
    return [line.removeprefix("pip install . && ") for line in lines]


@pytest.fixture(autouse=True)
def beside_the_sample(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)


def test_the_first_solve_recovers_the_planted_x():
    done = shell(next(line for line in readme_commands() if line.startswith("gerk solve")))
    assert done.returncode == 0, done.stderr
    assert error(np.load("x.npy"), np.load("sample_data/x_true.npy")) < 1e-5


def test_the_commands_run():
    done = shell("\n".join(["set -ex -o pipefail", *readme_commands()]))
    assert done.returncode == 0 and "+ gerk solve" in done.stderr, done.stderr


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples_run(page):
    examples = blocks(page, "python")
    Path("examples.py").write_text("".join(examples))
    done = shell("python examples.py")
    assert examples and (done.returncode, done.stderr) == (0, "")


def test_the_scan_has_the_errors_that_its_page_states():
    done = shell("\n".join(["set -e", *blocks("docs/tomography.md", "sh")]))
    assert done.returncode == 0, done.stderr
    truth, page = np.load("scan/x_true.npy"), (ROOT / "docs/tomography.md").read_text()
    found = [error(np.load(f"{name}.npy").ravel(), truth) for name in ("plain", "ridge", "tv")]
    assert found == pytest.approx(
        list(map(float, re.findall(r"^\| [a-z ]+ \| ([\d.]+) \|", page, re.M))), rel=0.1
    )
