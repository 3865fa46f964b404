import json

import h5py
import numpy as np
import scipy.io
import scipy.sparse
from commands import gerk, invoke


def test_every_candidate_is_listed(tmp_path):
    path = tmp_path / "f.mat"
    problem = {"A": scipy.sparse.eye_array(1200, 3).tocsc(), "b": np.ones((1200, 1), "f4"), "title": "words"}
    scipy.io.savemat(path, {"Problem": problem}, do_compression=True)
    report = json.loads(invoke("info", path, "--json").out)
    assert (report["version"], report["format"], report["bytes"]) == (1, "MATLAB 5 to 7", path.stat().st_size)
    assert [tuple(array.values()) for array in report["arrays"]] == [
        ("Problem/A", [1200, 3], "float64", "sparse CSC, compressed", 3, 24),
        ("Problem/b", [1200, 1], "float32", "dense, by columns, compressed", None, 4800),
    ]
    assert report["others"] == [{"name": "Problem/title", "kind": "text"}]
    table = invoke("info", path).out
    assert all(word in table for word in ("Problem/A", "1,200 × 3", "3 stored", "Problem/title"))
    assert "Problem/A" not in invoke("info", f"{path}:b").out


def test_names_are_printed_as_text(tmp_path):
    with h5py.File(tmp_path / "f.h5", "w") as file:
        file["\x1b[2J[bold]x"] = file[b"caf\xe9\n"] = np.eye(2)
    listed, refused = (
        invoke("info", tmp_path / "f.h5"),
        invoke("convert", tmp_path / "f.h5", tmp_path / "A.npy"),
    )
    assert (listed.code, refused.code) == (0, 2)
    for text in (listed.out, refused.err):
        assert r"\x1b[2J[bold]x" in text and text.replace("\n", "").isprintable()


def test_standard_input(tmp_path):
    np.save(tmp_path / "A.npy", np.ones((2, 5), complex))
    report = json.loads(gerk("info", "-", "--json", stdin=(tmp_path / "A.npy").read_bytes()).stdout)
    assert report["bytes"] is None and report["arrays"][0]["shape"] == [2, 5]


def test_a_missing_file_exits_2(tmp_path):
    outcome = invoke("info", tmp_path / "none.h5")
    assert outcome.code == 2 and "does not exist" in outcome.err and not outcome.out
