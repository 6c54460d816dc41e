"""The manual as a site: `make docs`.

The site's source is the whole repository, so that a relative link means the same here as on GitHub.
"""

import contextlib
import dataclasses
import io
import os
import re
from pathlib import Path
from unittest import mock

from docutils import nodes
from pygments.lexers.shell import BashLexer
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import dpstats
from dpstats_jobs._cli import main

project, release = "dpstats", dpstats.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/**.md", "jobs/examples/README.md"]
exclude_patterns = [".*", "build"]

myst_heading_anchors = 6
myst_enable_extensions = ["html_image"]
smartquotes_action = "D"  # Quotes stay straight, since a type's choices are meant to be copied.

default_role = "py:obj"  # In a docstring, `name` is code, and a link if the name is public.
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # The docstrings give the types.
napoleon_google_docstring = False
# These two keep the names that share a description, such as "x, y", in one entry.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"dpstats {release}"
html_show_copyright = False
html_copy_source = False


class CommandHelp(SphinxDirective):
    """What `dpstats WORDS --help` prints."""

    optional_arguments = 2

    def run(self) -> list[nodes.Node]:
        with contextlib.redirect_stdout(io.StringIO()) as printed, mock.patch.dict(os.environ, COLUMNS="90"):
            if main([*self.arguments, "--help"]):
                raise self.error(f"dpstats {' '.join(self.arguments)} --help failed.")
        return [nodes.literal_block(text=printed.getvalue(), language="text")]


def add_sidebar(_: Sphinx, page: str, source: list[str]) -> None:
    """The sidebar follows the index's own headings and links, so that GitHub shows no directive there."""
    if page == root_doc:
        for caption, text in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.MULTILINE):
            links = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", text, re.MULTILINE)
            pages = "\n".join(f"{title} <{path}>" for title, path in links)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def refuse_links_to_labels(_: Sphinx, tree: nodes.document) -> None:
    """MyST looks up a link that is no file or heading among Sphinx's labels, which GitHub does not have."""
    for link in tree.findall(addnodes.pending_xref):
        if link["reftype"] == "myst" and not link["refdomain"]:
            logging.getLogger(__name__).warning(
                "no such file or heading: %s", link["reftarget"], location=link
            )


def hide_constructors(
    _: Sphinx, what: str, name: str, thing: object, *rest: object
) -> tuple[str, str] | None:
    """Only dpstats makes results and errors, so their arguments are of no use to a reader."""
    return ("", "") if what == "exception" or dataclasses.is_dataclass(thing) else None


def add_front_door(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
        Path(app.outdir, "index.html").write_text(redirect, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.add_directive("command-help", CommandHelp)
    app.add_lexer("console", BashLexer)  # These blocks have no prompts.
    app.connect("source-read", add_sidebar)
    app.connect("doctree-read", refuse_links_to_labels)
    app.connect("autodoc-process-signature", hide_constructors)
    app.connect("build-finished", add_front_door)
