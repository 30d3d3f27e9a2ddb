"""The settings of the documentation site, which `make docs` builds."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "qdp-gym"
release = installed_version("qdp-gym")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton", "sphinx_external_toc"]
extensions += ["commands", "mathml", "records"]  # in _site
exclude_patterns = ["_site"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4
myst_dmath_allow_space = myst_dmath_allow_digits = False  # as on GitHub, "$5 or $7" is not a formula
smartquotes_action = "D"  # only dashes, since curly quotes could not be pasted into code

default_role = "py:obj"  # in a docstring, `name` is code, and a link if the name is public
add_module_names = False
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
