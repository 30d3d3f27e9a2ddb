import subprocess
import sys
import tomllib

from qdp_gym.problem.toml_text import toml_text
from tests.support import ROOT


def test_comments_stand_directly_above_what_they_describe():
    content = {"demand": {"base": 2}, "horizon": 3, "shift": [{"name": "a"}, {"name": "b"}]}
    text = toml_text(content, {"": "Head", "demand": "Table", "demand.base": "Key"})
    shifts = '[[shift]]\nname = "a"\n\n[[shift]]\nname = "b"\n'
    assert text == f"# Head\nhorizon = 3\n\n# Table\n[demand]\n# Key\nbase = 2\n\n{shifts}"


def test_long_lists_are_wrapped_and_read_back():
    numbers = [1e-7 * n for n in range(200)]
    table = {"pmf": numbers, "rows": [[0.5, 0.5]] * 20, "inline": {"pmf": numbers}, "notes": ['é\x1b\x7f"' * 3] * 9}
    content = {"format": 1, "service": table, "costs": {}, "shift": [{"breaks": [{"after": "1h"}]}]}
    text = toml_text(content, {"service": "word " * 50})
    assert tomllib.loads(text) == content
    assert max(map(len, text.splitlines())) <= 100
    assert len(text.splitlines()) < 150


def test_reading_a_problem_does_not_load_the_writer():
    code = "import sys, qdp_gym; qdp_gym.load_problem(sys.argv[1]); assert 'tomlkit' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, ROOT / "tests/stored/format-1/pricing.toml"], check=True)
