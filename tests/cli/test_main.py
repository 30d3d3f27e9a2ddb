"""The command as a process."""

import os
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest

from qdp_gym.harness import solve as solve_module
from tests.cli.commands import command_fixture  # noqa: F401

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def loaded_by(*lines):
    code = f"""
import sys
from qdp_gym.cli.main import run
assert not any(run(line.split()) for line in {lines})
print(*sys.modules)
"""
    return set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split())


def test_help_and_list_load_nothing_heavy():
    assert not loaded_by("--help", "solve --help", "list") & {
        "numba",
        "matplotlib",
        "pandas",
        "rich",
        "jinja2",
        "scipy",
    }


@pytest.mark.slow
def test_solve_loads_only_what_it_needs():
    assert not loaded_by("solve paper/large --episodes 10") & {"matplotlib", "pandas", "jinja2", "scipy.stats"}


@pytest.mark.slow
def test_rich_is_loaded_only_to_print_a_table():
    assert "rich" not in loaded_by("solve paper/large --episodes 10 --json")


def test_version(command):
    assert command("--version") == (0, f"qdp-gym {version('qdp-gym')}\n", "")


def test_an_unexpected_error_is_one_line(command, monkeypatch):
    monkeypatch.setattr(solve_module, "find_method", lambda name: lambda problem, run: 1 / 0)
    outcome = command("solve tiny.toml")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "ZeroDivisionError" in outcome.err


@posix_only
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-m", "qdp_gym", "list"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@posix_only
@pytest.mark.parametrize(
    "endless",
    [
        pytest.param("work(time.sleep, 1e6)", marks=pytest.mark.slow),
        "work(hashlib.pbkdf2_hmac, 'sha512', b'', b'', 2**31 - 1)",
        pytest.param("ctypes.CFUNCTYPE(None)(lambda: work(time.sleep, 1e6))()", marks=pytest.mark.slow),
    ],
    ids=["python", "native", "callback"],
)
def test_ctrl_c_ends_any_work(endless):
    code = f"""
import ctypes, hashlib, signal, time
import qdp_gym
from qdp_gym.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
def work(function, *arguments):
    print("working", flush=True)
    function(*arguments)
qdp_gym.list_problems = lambda: {endless}
main()
"""
    with subprocess.Popen(
        [sys.executable, "-c", code, "list"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            assert child.stdout.readline() == b"working\n"
            child.send_signal(signal.SIGINT)
            assert (child.wait(60), child.stderr.read()) == (130, b"")
        finally:
            child.kill()
