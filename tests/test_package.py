import re
import subprocess
import sys

import pytest

import qdp_gym as qdp
from tests.support import ROOT


def test_importing_loads_nothing_heavy():
    code = "import sys, qdp_gym; qdp_gym.load_problem('ev-hub'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "matplotlib", "pandas", "torch", "dask", "qdp_baselines"} & set(loaded)


@pytest.mark.parametrize("name", qdp.__all__)
def test_every_public_name_is_in_the_reference(name):
    assert re.search(rf"`{name}[`(]", (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8"))
