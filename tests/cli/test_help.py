import re

import pytest
import typer

import qdp_gym as qdp
from qdp_gym._support.options import option_defaults
from qdp_gym.cli.fit_flags import READING_FLAGS, fit_keywords
from qdp_gym.cli.main import app
from qdp_gym.fitting.remembering import READING_KEYWORDS
from tests.support import ROOT

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_every_argument_and_flag_is_explained(name):
    assert [each.name for each in COMMANDS[name].params if not (each.help or "").endswith(".")] == []


def test_the_plain_reference_lists_every_command():
    page = (ROOT / "docs" / "reference" / "cli.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `([\w-]+)", page, re.MULTILINE) == list(COMMANDS)


def test_replay_has_a_flag_for_everything_that_a_problem_remembers_of_its_log():
    assert set(READING_FLAGS) == set(READING_KEYWORDS)
    assert set(READING_FLAGS) <= {each.name for each in COMMANDS["replay"].params}


def test_fit_has_a_flag_for_every_keyword():
    defaults = {each.name: each.default for each in COMMANDS["fit"].params}
    assert set(fit_keywords(defaults)) == set(option_defaults(qdp.fit))
