"""The site. Build it with ``sphinx-build -W docs docs/_build``."""

import sys
from pathlib import Path

import blockopt_sklearn

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "blockopt-sklearn"
version = release = blockopt_sklearn.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "formulas",
    "reference",
    "run_tutorials",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath"]
highlight_language = "text"  # of the objectives in docstrings
myst_heading_anchors = 3
smartquotes = False  # they would change the quotes of parameters' values

autodoc_typehints = "none"  # the docstrings have them, in words
autodoc_mock_imports = ["torch"]
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_math_renderer = "svg"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_sidebars = {"index": [], "benchmarks": [], "contributing": []}
html_theme_options = {"header_links_before_dropdown": 6, "navbar_align": "left"}
