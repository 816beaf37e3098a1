"""Sphinx's settings. `make docs` builds the site.

The source folder is the repository's root, so that a relative link between the README, a page and
a notebook is the same on the site as in a clone.
"""

import logging
import os
from pathlib import Path

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

import fancast

project = "fancast"
release = fancast.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
]

root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "site", "docs/_templates"]
templates_path = [str(Path(__file__).with_name("_templates"))]
smartquotes = False  # they would curl the quotes of strings in docstrings

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that prices in dollars stay text
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
# Some file systems ignore case, and these names differ from a class's only in that.
autosummary_filename_map = {
    f"fancast.{name}": f"fancast.{name}-function"
    for name in fancast.__all__
    if name.islower() and name.capitalize() in fancast.__all__
}
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

REFERENCES = {
    "arviz": "https://python.arviz.org/en/stable/",
    "matplotlib": "https://matplotlib.org/stable/",
    "numpy": "https://numpy.org/doc/stable/",
    "pandas": "https://pandas.pydata.org/docs/",
    "pymc": "https://www.pymc.io/projects/docs/en/stable/",
    "xarray": "https://docs.xarray.dev/en/stable/",
}
if not os.environ.get("OFFLINE"):
    intersphinx_mapping = {name: (address, None) for name, address in REFERENCES.items()}
intersphinx_timeout = 5
intersphinx_disabled_reftypes = ["std:*"]  # so that no broken link of ours finds a page of theirs

html_theme = "pydata_sphinx_theme"
html_title = "fancast"
html_theme_options = {"collapse_navigation": True, "footer_start": [], "footer_end": []}
html_context = {"default_mode": "light"}
html_sidebars = {"docs/index": []}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_additional_pages = {"index": "redirect.html"}
html_sourcelink_suffix = ""  # a tutorial's source is then a notebook that opens
html_math_renderer = "mathml"


def write_mathml(translator, node):
    """Set an equation as MathML. Sphinx's default, MathJax, would need the network to be read."""
    display = "block" if node.tagname == "math_block" else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise SkipNode


def elide_factories(app, kind, name, obj, options, signature, returns):
    """Write a dataclass's `<factory>` as `...`, since Sphinx parses only valid Python."""
    if signature and "<factory>" in signature:
        return signature.replace("<factory>", "..."), returns
    return None


def allow_unreachable(record):
    """Without the network, other projects' names go unlinked. That is no fault in the manual."""
    return "failed to reach any of the inventories" not in str(record.msg)


def setup(app):
    logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(allow_unreachable)
    app.connect("autodoc-process-signature", elide_factories, priority=100)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
