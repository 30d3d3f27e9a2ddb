import inspect
import re
import subprocess
import sys

import qdp_gym as qdp
from tests.support import ROOT

API_PAGES = [page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "reference" / "api").glob("*.md")]
ENTRY = re.compile(r"^\.\. auto\w+:: qdp_gym\.([\w.]+).*\n(?: +:members:((?:.+,\n)*.+))?", re.MULTILINE)


def test_importing_loads_nothing_heavy():
    code = "import sys, qdp_gym; qdp_gym.load_problem('ev-hub'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "matplotlib", "pandas", "torch", "dask", "qdp_baselines"} & set(loaded)


def test_the_reference_has_one_entry_for_each_public_name():
    entries = [name for page in API_PAGES for name, _ in ENTRY.findall(page) if "." not in name]
    assert sorted(entries) == sorted(qdp.__all__)


def test_the_plain_pages_name_what_they_document():
    for page in API_PAGES:
        assert [name for name, _ in ENTRY.findall(page) if "." not in name and f"`{name}`" not in page] == []


def test_the_reference_explains_every_argument():
    for name, members in (entry for page in API_PAGES for entry in ENTRY.findall(page) if "." not in entry[0]):
        public = getattr(qdp, name)
        for each in (public, *(getattr(public, member) for member in re.findall(r"\w+", members))):
            if inspect.isfunction(each) or inspect.ismethod(each):
                explained = re.findall(r"^    \**(\w+): ", inspect.getdoc(each), re.MULTILINE)
                assert set(inspect.signature(each).parameters) <= {"self", *explained}, each
