import re

import pytest
from commands import ROOT, gerk, invoke

from gerk_cli.cli import manual
from gerk_cli.cli.main import COMMANDS, variable
from gerk_cli.cli.solve import command

FLAGS = [flag for option in command.params for flag in option.opts if flag.startswith("--")]


def test_the_man_pages_have_not_drifted():
    stored = {path.name: path.read_text() for path in (ROOT / "man").iterdir()}
    assert stored == manual.pages(), "Run: python -m gerk_cli.cli.manual man"


def test_every_option_is_in_the_man_page_and_the_manual():
    page = (ROOT / "man/gerk-solve.1").read_text().replace("\\-", "-")
    reference = (ROOT / "docs/cli.md").read_text()
    assert set(FLAGS) <= set(re.findall(r"--[\w-]+", " ".join(re.findall(r"\\fB(-.*)", page))))
    assert set(FLAGS) <= set(re.findall(r"--[\w-]+", reference))
    assert set(map(variable, FLAGS)) <= set(re.findall(r"GERK_\w+", page))


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_shows_an_example(name):
    code, out, _ = invoke(name, "--help")
    assert code == 0 and re.search(rf"Examples?:\n +gerk {name} ", out)


@pytest.mark.parametrize(
    ("line", "offers"),
    [
        ("gerk so", ["plain,solve"]),
        ("gerk solve --max-t", ["plain,--max-time"]),
        ("gerk solve --f l1", ["plain,l1", "plain,l1-split"]),
        ("gerk solve A", ["file,A"]),
    ],
)
def test_the_shell_completes(line, offers):
    env = {"_GERK_COMPLETE": "bash_complete", "COMP_WORDS": line, "COMP_CWORD": line.count(" ")}
    assert gerk(env=env).stdout.split() == offers
