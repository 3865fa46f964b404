import numpy as np
import pytest
from formats.text_files import saved

from gerk_cli.errors import InputError
from gerk_cli.run.inputs import Inputs
from gerk_cli.run.labels import open_labels
from gerk_cli.storage.array_source import array_source
from gerk_cli.system.workspace import Workspace


def labels(spec):
    with Inputs(Workspace()) as inputs:
        source = open_labels(spec, "groups", array_source(np.zeros(4), "x"), inputs)
        return inputs.read(source)[0].tolist(), source.notes


def groups(spec):
    return labels(spec)[0]


@pytest.mark.parametrize(
    "text",
    [
        "7\n7.0\n-1\n7\n",
        "7,7,3,7\n",
        "a a b a",
        "sep=,\ngroup\na\na\nb\na\n",
        "\u00e4\na\u0308\nb\n\u00e4\n",
        "ä\nä\n".encode() + "ö\nä\n".encode("cp1252"),
        "left\nleft\nNA\nleft\n",
        "left arm\nleft arm\nleg\nleft arm\n",
        "zone 1\nzone 1\nzone 2\nzone 1\n",
        "group\na\na\nb\na\n",
        "My groups\n\ngroup\n1\n1\n2\n1\n",
        "0\n5\n5\n6\n5\n",
        ",0\n0,a\n1,a\n2,b\n3,a\n",
        '"x"\n"1" "a"\n"2" "a"\n"3" "b"\n"4" "a"\n',
        '"a, b"\n"a, b"\nc\n"a, b"\n',
        "9007199254740993\n9007199254740993\n9007199254740992\n9007199254740993\n",
        "ä\r\nä\r\nö\r\nä\r\n".encode("utf-16"),
    ],
)
def test_labels(text, tmp_path):
    assert groups(saved(tmp_path, text)) == [0, 0, 1, 0]


def test_a_column_by_name(tmp_path):
    path = saved(tmp_path, "Genes\ngene;path\ng1;a\ng2;a\ng3;b\ng4;a\n")
    assert groups(f"{path}:path") == [0, 0, 1, 0]
    with pytest.raises(InputError, match="no column named way"):
        groups(f"{path}:way")


def test_labels_that_look_alike_get_a_note(tmp_path):
    found, notes = labels(saved(tmp_path, "left\nLeft.\nb\nb\n"))
    assert found == [0, 1, 2, 2]
    assert '"left" and "Left."' in notes[0]


def test_binary_labels(tmp_path):
    np.save(tmp_path / "groups.npy", [[2, 2, 4, 2]])
    assert groups(tmp_path / "groups.npy") == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n3\n", "has 3 labels, but A has 4 columns"),
        ("1\n2\n3\n4\n5\n", "has 5 labels"),
        ("a\na\nb\nb\nb\n", "has 5 labels"),
        ("group\n1\n2\n3\n", "has 3 labels below its header"),
        ("1\nNA\n2\n2\n", "line 2: a label is missing"),
        ("a,,b,b\n", "line 1: a label is missing"),
        ("p,q\na,1\nb,1\nc,2\nd,2\n", "Name the column"),
        ("# none\n", "has 0 labels"),
    ],
)
def test_refusals(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        groups(saved(tmp_path, text))
