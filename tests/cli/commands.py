"""Running commands in tests."""

import json
from typing import NamedTuple

import pytest

from qdp_gym.cli.main import run

TINY = """
format = 1
model = "pricing"
servers = 2
buffer = 1
horizon = 6
service = { pmf = [0.25, 0.75] }
demand = { prices = [0.5, 1.5, 3.0], base = [0.2, 0.2, 0.2, 6, 6, 6], response = [3.0, 0.6, 0.2] }
costs = { waiting = 0.1 }
clock = { period = "1h", start = "08:00" }
"""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(name="command")
def command_fixture(tmp_path, monkeypatch, capsys):
    """Runs a command line in a scratch folder that holds tiny.toml."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QDP_GYM_MAX_MEMORY", "4")  # so that a command's limit ends with the test
    (tmp_path / "tiny.toml").write_text(TINY)

    def command(line, *more):
        return Outcome(run([*line.split(), *map(str, more)]), *capsys.readouterr())

    return command


def with_limit(above, probability):
    return TINY + f"service_level = [{{ above = {above}, probability = {probability} }}]\n"
