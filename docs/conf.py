"""Build the manual with ``sphinx-build -W docs build/site``."""

import os
import re

import pcs_array

project = "pcs-array"
author = "The pcs-array developers"
release = pcs_array.__version__

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
default_role = "code"
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]

# The notebook needs PyTorch, and the tests run it.
nb_execution_excludepatterns = ["gpu.ipynb"]
nb_execution_raise_on_error = True
nb_execution_timeout = 300
# A page would keep every state of a progress bar.
os.environ["TQDM_DISABLE"] = "1"
# Any other backend that the environment names would leave the figures out of the pages.
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"

autodoc_typehints = "none"
autosummary_ignore_module_all = False
# These two would otherwise share a file where names are not case-sensitive.
autosummary_filename_map = {"pcs_array.Screen": "pcs_array.Screen-class"}
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"pcs-array {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["outputs.css"]
# The benchmarks' tables need the room of the page's own contents list.
_WIDE_PAGES = {f"benchmarks/{page}": [] for page in ("accuracy", "speed", "size", "trust")}
html_theme_options = {"secondary_sidebar_items": {"**": ["page-toc"], **_WIDE_PAGES}}


def _head_groups(app, what, name, obj, options, lines):
    """Turn a line such as "[Screens]" among the parameters into a heading."""
    text = re.sub(r"\*\*\[(\w+)\]\*\*\n +\.\.", r".. rubric:: \1", "\n".join(lines))
    lines[:] = text.split("\n")


def setup(app):
    """Run after numpydoc, which takes such a line for a parameter."""
    app.connect("autodoc-process-docstring", _head_groups, priority=900)
