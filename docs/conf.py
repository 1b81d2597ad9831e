"""Sphinx's settings. `make docs` builds the site from the checkout's root, and needs no network."""

import sys
from pathlib import Path

from swarmlab import __version__

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project, release = "swarmlab", __version__
author = "The swarmlab developers"
copyright = f"2026, {author}"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_pages"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # a chapter shows the outputs that its notebook stores
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = "swarmlab"
html_math_renderer = "mathml"
html_show_sourcelink = html_copy_source = False
html_static_path, html_css_files = ["_site/static"], ["site.css"]
html_search_scorer = str(Path(__file__).parent / "_site/search_scores.js")
