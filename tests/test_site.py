"""The documentation site's settings, tried on a site of two pages."""

import subprocess
import sys

import pytest

from tests.support import ROOT

pytest.importorskip("sphinx")
pytestmark = pytest.mark.slow


def build(folder, pages):
    pages = {"_toc.yml": "root: index\nentries:\n  - file: other\n", "other.md": "# Other\n## A heading\n"} | pages
    for name, text in pages.items():
        (folder / name).write_text(text)
    command = [sys.executable, "-m", "sphinx", "--fail-on-warning", "--quiet", "--conf-dir", ROOT / "docs"]
    return subprocess.run([*command, folder, folder / "site"], capture_output=True, text=True, check=False)


def test_links_downloads_and_formulas_need_no_network(tmp_path):
    index = "# Home\n[A link](other.md#a-heading), [a file](log.csv), $\\mu_t$, and $5 or $7."
    assert build(tmp_path, {"index.md": index, "log.csv": "start,end"}).returncode == 0
    page = (tmp_path / "site" / "index.html").read_text(encoding="utf-8")
    assert 'href="other.html#a-heading"' in page
    assert [path.name for path in (tmp_path / "site" / "_downloads").glob("*/*")] == ["log.csv"]
    assert page.count("<math") == 1
    assert "$5 or $7" in page
    assert 'src="http' not in page


def test_broken_links_and_unlisted_pages_fail_the_build(tmp_path):
    index = "# Home\n[a](no-page.md) [b](other.md#no-anchor) [c](#not-here) [d](no-file.csv) ![e](no-image.png)"
    result = build(tmp_path, {"index.md": index, "unlisted.md": "# Unlisted"})
    assert result.returncode != 0
    for fault in ("no-page", "no-anchor", "not-here", "no-file", "no-image", "unlisted"):
        assert fault in result.stderr
