import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from commands import gerk, invoke

from gerk_cli.cli.pictures import canvas

HEADER = "iteration,passes,seconds,stage,residual,misfit_gradient,feasibility,objective,nnz\n"
LOG = HEADER + "0,1,0.1,1,1.0,0.5,,,0\n5,6,0.2,1,,0.01,,,3\n9,10,0.4,2,0.001,0.0,,2.5,2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.csv").write_text(LOG)
    np.save("x.npy", [0.0, 2, 0, -1, 0, 0])
    return tmp_path


@pytest.fixture
def drawn(monkeypatch):
    """Runs `gerk plot`, and gives the figure's panels by title."""

    def plot(*arguments):
        figures = []
        monkeypatch.setattr(canvas, "save", lambda figure, *_: figures.append(figure))
        outcome = invoke("plot", *arguments, "-o", "out.png")
        assert outcome.code == 0, outcome.err
        return {panel.get_title(): panel for panel in figures[0].axes if panel.get_title()}

    return plot


def points(panel):
    return [line.get_xydata().tolist() for line in panel.lines]


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_each_kind_of_file(suffix, start, folder):
    outcome = invoke(
        "plot", "run.csv", "--y", "residual", "--title", r"$\bad$ 漢", "-o", f"out.{suffix}", "-q"
    )
    assert outcome == (0, "", "") and (folder / f"out.{suffix}").read_bytes().startswith(start)


def test_curves_show_what_is_known(drawn, folder):
    residual, gradient, nonzeros = drawn("run.csv").values()
    assert points(residual) == [[[1, 1], [10, 0.001]]] and residual.get_yscale() == "log"
    assert points(gradient) == [[[1, 0.5], [6, 0.01]]] and points(nonzeros) == [[[1, 0], [6, 3], [10, 2]]]
    (folder / "running.csv").write_text(LOG + "12,13,0.")
    (objective,) = drawn("run.csv", "running.csv", "--x", "seconds", "--y", "objective").values()
    assert points(objective) == [[[0.4, 2.5]]] * 2


@pytest.mark.parametrize("log", ["log.csv", "log.jsonl"])
def test_the_log_of_a_solve_has_a_curve_for_each_right_hand_side(drawn, log):
    np.save("A.npy", np.vander(np.linspace(-1, 1, 6), 3))
    np.save("b.npy", np.arange(12.0).reshape(6, 2) ** 3)
    assert invoke("solve", "A.npy", "b.npy", "--method", "rek", "--log", log).code == 0
    (panel,) = drawn(log, "--y", "residual", "--label", "mine").values()
    A, b = np.load("A.npy"), np.load("b.npy")
    least = np.sqrt(np.linalg.lstsq(A, b)[1]) / np.linalg.norm(b, axis=0)
    np.testing.assert_allclose([curve[-1][1] for curve in points(panel)], least, rtol=1e-4)
    names = [text.get_text() for text in panel.figure.legends[0].texts]
    assert names == ["mine, column 1 of b", "mine, column 2 of b"]


def test_stems_and_images(drawn):
    assert points(drawn("x.npy")["x.npy: 2 of 6 nonzero"])[0] == [[2, 2], [4, -1]]
    np.save("image.npy", [[3j, 0, 0], [0, 0, 1]])
    panels = drawn("x.npy", "image.npy", "--shape", "2x3")
    assert panels["x.npy"].images[0].get_array().tolist() == [[0, 2, 0], [-1, 0, 0]]
    assert [panel.images[0].get_clim() for panel in panels.values()] == [(-1, 3)] * 2
    assert drawn("x.npy", "--shape", "2x3", "--range", "-4", "1")["x.npy"].images[0].get_clim() == (-4, 1)
    np.save("two.npy", np.ones((6, 2)))
    assert list(drawn("two.npy", "--shape", "3x2")) == ["two.npy, column 1", "two.npy, column 2"]


def test_a_volume_is_drawn_as_its_middle_slices(drawn):
    volume = np.arange(4.0 * 5 * 6).reshape(4, 5, 6)
    np.save("volume.npy", volume)
    np.save("flat.npy", volume.ravel())
    for panels in (
        drawn("volume.npy", "--label", "v"),
        drawn("flat.npy", "--shape", "4x5x6", "--label", "v"),
    ):
        assert {title: panel.images[0].get_array().tolist() for title, panel in panels.items()} == {
            "v [2, :, :]": volume[2].tolist(),
            "v [:, 2, :]": volume[:, 2].tolist(),
            "v [:, :, 3]": volume[:, :, 3].tolist(),
        }


def test_a_path_shows_the_error_with_its_spread_and_the_choice(drawn, folder):
    header = "alpha,validation_error,validation_spread,nnz,residual,chosen,rhs\n"
    (folder / "path.csv").write_text(header + "4,3,1,0,1,0,0\n2,1.5,0.5,2,0.5,1,0\n1,2,0.25,5,0.2,0,0\n")
    errors, nonzeros = drawn("path.csv").values()
    assert points(errors)[0] == [[4, 3], [2, 1.5], [1, 2]] and points(errors)[-1] == [[2, 1.5]]
    assert {(4, 2), (4, 4), (2, 1), (1, 2.25)} <= set(
        map(tuple, errors.collections[0].get_paths()[0].vertices)
    )
    assert points(nonzeros)[0] == [[4, 0], [2, 2], [1, 5]] and nonzeros.get_xscale() == "log"
    assert errors.figure.legends[0].texts[0].get_text() == "path.csv: α = 2"


def test_error_bars_follow_the_names(drawn, folder):
    (folder / "x.tsv").write_text("name\tx\nage\t1.5\ndose\t-2.5\nsite\t0.5\n")
    (folder / "se.tsv").write_text("name\tstd_errors\nsite\tinf\nage\t0.25\ndose\t0.5\n")
    (panel,) = drawn("x.tsv", "--std-errors", "se.tsv").values()
    bars, undetermined = ([line.tolist() for line in lines.get_segments()] for lines in panel.collections)
    assert bars[:2] == [[[1, 1.25], [1, 1.75]], [[2, -3], [2, -2]]] and undetermined == [[[3, 0], [3, 1]]]
    assert [text.get_text() for text in panel.get_xticklabels()] == ["age", "dose", "site"]


def test_of_many_names_those_of_the_largest_entries_are_shown(drawn, folder):
    sizes = {100: 2.5, 101: 7.5, 700: -1.5}
    (folder / "x.tsv").write_text("name\tx\n" + "".join(f"g{at}\t{sizes.get(at, 0)}\n" for at in range(1000)))
    (panel,) = drawn("x.tsv").values()
    assert {text.get_position()[0]: text.get_text() for text in panel.get_xticklabels()} == {
        102: "g101",
        701: "g700",
    }


def test_markup_and_control_characters_in_names_are_shown_as_text(folder):
    names = [r"$\frac{$", r"a\$b$", "<b>&x", "red\x1b[31m"]
    rows = "".join(f"{name}\t{at}.5\t1\n" for at, name in enumerate(names))
    (folder / "x.tsv").write_text("name\t$\\bad$\tother\n" + rows)
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "none"}):
        assert invoke("plot", "x.tsv", "-o", "out.svg").code == 0
    shown = {node.text for node in ElementTree.parse(folder / "out.svg").iter()}
    assert {*names[:3], r"red\x1b[31m", r"x.tsv, $\bad$: 4 of 4 nonzero"} <= shown


def test_a_row_that_sums_up_many_is_not_the_first_right_hand_side(drawn, folder):
    rows = "0,1,0.1,1,1.0,0.5,,,,\n1,2,0.2,1,0.5,0.1,,,,\n1,3,0.3,1,0.25,0.1,,,4,0\n"
    (folder / "many.csv").write_text(HEADER.replace("\n", ",rhs\n") + rows)
    (panel,) = drawn("many.csv", "--y", "residual", "--label", "m").values()
    assert points(panel) == [[[1, 1], [2, 0.5]], [[3, 0.25]]]
    assert [text.get_text() for text in panel.figure.legends[0].texts] == [
        "m, the worst column of b",
        "m, column 1 of b",
    ]


def test_a_long_vector_keeps_its_spikes(drawn):
    x = np.random.default_rng(0).random(300_001)
    x[[123_456, -1]] = 9, -7
    np.save("long.npy", x)
    (panel,) = drawn("long.npy").values()
    tips = [tuple(stem[1]) for stem in panel.collections[0].get_segments()]
    assert len(tips) <= 4002 and {(123_457, 9), (300_001, -7)} <= set(tips)


@pytest.mark.parametrize("text", [LOG, "1.5\n2.5\n"])
def test_standard_input(text, folder):
    done = gerk("plot", "-", "-o", "out.svg", stdin=text.encode())
    assert done.returncode == 0 and "standard input" in (folder / "out.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["run.csv", "-o", "out.gif"], "End it in .png"),
        (["run.csv", "x.npy"], "run.csv is a log, but x.npy is not"),
        (["run.csv", "--y", "error"], "Solve with --reference"),
        (["run.csv", "--shape", "2x3"], "--shape is for solutions"),
        (["run.csv", "--range", "0", "1"], "--range is for solutions"),
        (["x.npy", "--range", "1", "0"], "the lower first"),
        (["run.csv", "--label", "a", "--label", "b"], "2 labels for 1 file"),
        (["x.npy", "--x", "seconds"], "are for logs"),
        (["x.npy", "--shape", "2x2"], "x.npy has 6 values, but --shape 2x2 needs 4"),
        (["x.npy", "--std-errors", "x.npy"], "negative or complex"),
        (["x.npy", "--std-errors", "x.npy", "--shape", "2x3"], "Error bars need a vector"),
        (["x.npy", "x.npy", "--std-errors", "x.npy"], "1 file for 2 solutions"),
        (["x.npy", "--shape", "2x2x2x2"], "three at most"),
        (["empty.csv"], "no rows yet"),
        (["short.csv"], "Line 5 of short.csv"),
        (["word.csv"], 'Line 3 of word.csv has "soon" for seconds'),
    ],
)
def test_refusals(arguments, message, folder):
    for name, text in {"empty": HEADER, "short": LOG + "1,2\n", "word": LOG.replace("0.2", "soon")}.items():
        (folder / f"{name}.csv").write_text(text)
    outcome = invoke("plot", "-o", "out.png", *arguments)
    assert outcome.code == 2 and message in outcome.err and not list(folder.glob("*out*"))


def test_without_matplotlib_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    outcome = invoke("plot", "run.csv", "-o", "out.png")
    assert outcome.code == 2 and "pip install matplotlib" in outcome.err
