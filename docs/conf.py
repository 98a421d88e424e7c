"""How `make docs` builds the manual and the API reference into a site.

The sources are rooted at the checkout, so a link that works in the repository works on the site.
"""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

import hpcoop

# The site's sidebar. It is kept here so that the pages hold nothing but plain Markdown.
NAVIGATION = {
    "Start here": ["docs/tutorial", "docs/glossary"],
    "How to": [
        "docs/own-data",
        "docs/sweeps",
        "docs/cluster",
        "docs/analysis",
        "docs/site-maps",
        "docs/large-maps",
        "docs/lifetimes",
        "docs/response-kernel",
    ],
    "Reference": [
        "docs/model",
        "docs/jobs",
        "docs/input-files",
        "docs/cluster-reference",
        "docs/file-format",
    ],
    "Python reference": [
        "docs/api",
        "docs/api/hpcoop",
        "docs/api/landscapes",
        "docs/api/games",
        "docs/api/analysis",
        "docs/api/theory",
    ],
    "Methods": [
        "docs/methods",
        "docs/series-methods",
        "docs/large-maps-methods",
        "docs/lifetimes-methods",
        "docs/theory",
        "docs/analysis-methods",
        "docs/performance",
    ],
    "Findings": ["docs/reproduction", "docs/rules"],
    "Developers": ["CONTRIBUTING", "docs/architecture"],
}

project = "hpcoop"
release = hpcoop.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "results"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, so that "auto" can be copied into a program

autodoc_default_options = {"members": True, "exclude-members": "digest, grid_shape"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows "rho, stderr : float"
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "hpcoop"
html_show_copyright = False
html_copy_source = False


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        for caption, pages in NAVIGATION.items():
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def hide_constructors_of_results(
    app: Sphinx, kind: str, name: str, documented: object, *_: object
) -> tuple[str, None] | None:
    """Users never call the classes that list no parameters."""
    is_result = kind == "class" and "Parameters\n" not in (documented.__doc__ or "")
    return ("", None) if is_result else None


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-signature", hide_constructors_of_results)
    app.connect("build-finished", add_index)
