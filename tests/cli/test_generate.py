import json
import shlex

import h5py
import numpy as np
import pytest
from commands import ROOT, invoke

from gerk_cli.cli.generate import command
from gerk_cli.problems import files, kinds

SMALL = {
    "experiment-i": ["-m", 200, "-n", 100, "--complex"],
    "experiment-ii": ["--rows", 200, "--columns", 100],
    "group-sparse": ["-m", 60, "-n", 120, "--group-size", 5],
    "low-rank": ["--shape", "8x12", "--rank", 1],
    "tomography": ["--size", 12, "--angles", 24],
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_command_and_the_generators_agree_on_kinds_and_options():
    assert list(command.params[0].type.choices) == list(kinds.GENERATORS) == list(SMALL)
    options = {option.name for option in command.params} - {"kind", "folder", "force", "quiet"}
    assert options == {name for kind in SMALL for name in kinds.defaults(kind)}


@pytest.mark.parametrize("kind", SMALL)
def test_the_suggested_command_recovers_x(kind, tmp_path):
    made = invoke("generate", kind, tmp_path / "a new" / "folder", *SMALL[kind])
    assert made.code == 0 and not made.out
    solved = invoke(*shlex.split(made.err.splitlines()[-1])[1:], "-o", tmp_path / "x.npy", "--json")
    assert solved.code == 0 and json.loads(solved.out)["error"] < 1e-5


@pytest.mark.parametrize("kind", ["low-rank", "tomography"])
def test_the_command_in_the_file_makes_it_again_and_another_seed_does_not(kind, tmp_path):
    invoke("generate", kind, tmp_path, *SMALL[kind], "--noise", 0.1, "--seed", 4)
    first = contents(tmp_path)
    with h5py.File(tmp_path / "A.h5") as file:
        words = [tmp_path if word == "DIR" else word for word in file.attrs["made_by"].split()[1:]]
    assert invoke(*words, "--seed", 5).code == 0 and contents(tmp_path)["b.npy"] != first["b.npy"]
    assert invoke(*words, "-q") == (0, "", "") and contents(tmp_path) == first


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["spiral"], 2, "experiment-ii"),
        (["tomography", "--complex"], 2, "--complex does not apply to tomography"),
        (["experiment-i", "--rows", 0], 2, "--rows must be a whole number from 1 up"),
        (["experiment-i", "--rank", 501], 2, "--rank is 501"),
        (["experiment-i", "-m", 5, "--rank", 5], 2, "no room for noise"),
        (["experiment-ii", "--noise", "nan"], 2, "--noise must be"),
        (["group-sparse", "--group-size", 7], 2, "do not split"),
        (["experiment-i", "-m", "1e12", "-n", "1e6"], 3, "Not enough space"),
    ],
)
def test_a_refusal_leaves_nothing(arguments, code, message, tmp_path):
    outcome = invoke("generate", arguments[0], tmp_path / "new" / "deep", *arguments[1:])
    assert outcome.code == code and message in outcome.err and not contents(tmp_path)


def test_other_files_are_replaced_only_by_force(tmp_path):
    np.save(tmp_path / "b.npy", [1.0])
    before, arguments = contents(tmp_path), ["generate", "low-rank", tmp_path, *SMALL["low-rank"]]
    assert invoke(*arguments).code == 2 and contents(tmp_path) == before
    assert invoke(*arguments, "--force").code == 0 and len(np.load(tmp_path / "b.npy")) == 76
    assert "a file has that name" in invoke("generate", "low-rank", tmp_path / "b.npy").err


def test_a_failed_write_leaves_the_earlier_problem_whole(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    invoke("generate", "low-rank", tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(files, "_write_dense", full)
    outcome = invoke("generate", "low-rank", tmp_path, "--seed", 1)
    assert outcome.code == 3 and "A.h5: No space left" in outcome.err and contents(tmp_path) == before


@pytest.mark.parametrize("number", range(3))
def test_each_sample_is_solved_as_its_readme_says(number, tmp_path, monkeypatch):
    lines = (ROOT / "sample_data" / "README.md").read_text().splitlines()
    words = [line.split()[1:] for line in lines if line.startswith("gerk solve")][number]
    monkeypatch.chdir(ROOT)
    solved = invoke(*words, "-o", tmp_path / "x.npy", "--json")
    assert solved.code == 0 and json.loads(solved.out)["error"] < 1e-6
