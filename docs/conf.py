"""Sphinx's settings for `make docs`.

The source folder is the repository's root, so that each page is plain Markdown whose links also work in the repository.
"""

import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

import memdp_storm

sys.path.append(str(Path(__file__).parent / "extensions"))

CONTENTS = {
    "Learn": ["docs/tutorial", "docs/notebook"],
    "How to": [
        "docs/how-to/prism-model",
        "docs/how-to/data",
        "docs/how-to/criterion",
        "docs/how-to/large-family",
        "docs/how-to/deploy",
    ],
    "Reference": [
        "docs/language",
        "docs/properties",
        "docs/sources",
        "docs/data",
        "docs/families",
        "docs/command-line",
        "docs/python",
        "docs/api",
        "docs/strategies",
        "docs/strategy-format",
        "docs/docker",
    ],
    "Theory": [
        "docs/algorithms",
        "docs/theory/shared-graph",
        "docs/theory/reductions",
        "docs/theory/qualitative",
        "docs/theory/value",
        "docs/theory/many-environments",
        "docs/theory/rewards",
        "docs/theory/criteria",
        "docs/theory/families",
        "docs/bounded-memory",
        "docs/theory/paper",
        "docs/theory/bibliography",
    ],
    "Results": ["case_studies/README", "docs/benchmarks"],
    "Project": ["CHANGELOG", "docs/contributing"],
}

project = "memdp-storm"
release = memdp_storm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton", "mathml", "prism_lexer"]

root_doc = "README"
include_patterns = ["*.md", "docs/**", "case_studies/**"]
exclude_patterns = [".venv", "build", "**/.ipynb_checkpoints"]

smartquotes = False  # quotes and dashes are often part of what one types
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_heading_anchors = 4
nb_execution_mode = "off"  # a test runs the notebook

autodoc_default_options = {"members": True, "member-order": "bysource", "exclude-members": "__init__, __new__"}
napoleon_use_ivar = True
autodoc_typehints = "signature"
autodoc_class_signature = "separated"
autodoc_preserve_defaults = True
default_role = "code"
python_maximum_signature_line_length = 88
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
copybutton_prompt_text = r"\$ |>>> |\.\.\. "
copybutton_prompt_is_regexp = True


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Sphinx wants the navigation in the pages, where it would clutter the Markdown."""
    sections = {root_doc: CONTENTS, "case_studies/README": {"": ["*/README"]}}.get(page, {})
    for caption, pages in sections.items():
        options = [":hidden:", ":glob:", *[f":caption: {caption}"] * bool(caption)]
        source[0] += "\n".join(["", "```{toctree}", *options, *pages, "```", ""])


def add_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
