"""Sphinx's settings for the site. ``make docs`` builds it."""

from importlib import metadata

project = html_title = "framemend"
release = metadata.version("framemend")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme = "furo"
html_show_copyright = html_copy_source = False

myst_heading_anchors = 3
# Commands keep their straight quotes and their double hyphens.
smartquotes = False

autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_default_options = {"members": True, "show-inheritance": True}
napoleon_custom_sections = ["Shape"]
napoleon_use_ivar = True
# The docstrings give shapes and types more clearly than the annotations do.
autodoc_typehints = "none"
