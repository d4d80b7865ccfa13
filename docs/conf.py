"""The manual's configuration, for Sphinx. The README is its first page, and the README's links are its contents."""

import inspect
import logging
import re
import shutil
from pathlib import Path

import drinkfit

project, release, root_doc = "drinkfit", drinkfit.__version__, "README"
include_patterns = ["README.md", "docs/*.md", "data/README.md", "workflows/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"  # as in Markdown
autodoc_typehints = "none"  # each argument is explained in words
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme, html_title = "furo", f"drinkfit {release}"
html_show_copyright = html_copy_source = False
for library in ("arviz", "pytensor"):
    logging.getLogger(library).setLevel(logging.WARNING)


def _reference() -> str:
    """Return a section for each public name, made from its docstring."""
    text = ""
    sections = {"Functions": ("function", inspect.isroutine), "Classes": ("class", inspect.isclass)}
    for heading, (directive, is_kind) in sections.items():
        text += f"\n\n## {heading}\n\n```{{eval-rst}}\n"
        for name in sorted(name for name in drinkfit.__all__ if is_kind(getattr(drinkfit, name))):
            text += f".. auto{directive}:: drinkfit.{name}\n" + "   :members:\n" * (directive == "class") + "\n"
        text += "```\n"
    return text


def _complete(app, page, source):
    if page == root_doc:
        pages = dict.fromkeys(reversed(re.findall(r"\]\(([\w/]+)\.md\)", source[0])))  # by their last mention
        source[0] += "\n\n```{toctree}\n:hidden:\n\n" + "\n".join(reversed(pages)) + "\n```\n"
    elif page == "docs/api":
        source[0] += _reference()


def _name_first_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _complete)
    app.connect("build-finished", _name_first_page)
