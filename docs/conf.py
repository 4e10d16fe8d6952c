"""Sphinx settings. `make docs` builds the site in docs/_build."""

import logging
import re
from dataclasses import is_dataclass
from inspect import isclass, signature
from pathlib import Path

from docutils import nodes
from docutils.statemachine import StringList
from numpy.typing import ArrayLike
from sphinx import addnodes
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import stringify_annotation

import qbandits
from qbandits._base.checks import Floats, Integers
from qbandits.noise.model import NoiseLike

# A dependency of the theme turns on everyone's INFO messages.
logging.getLogger("qiskit").setLevel(logging.WARNING)

project = "qbandits"
release = version = qbandits.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = f"qbandits {release}"
html_show_copyright = False
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # it would turn --flags into dashes

default_role = "literal"
add_module_names = False
autodoc_default_options = {"members": True, "undoc-members": True}
napoleon_use_ivar = True
napoleon_use_rtype = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

ALIASES = {"ArrayLike": ArrayLike, "NoiseLike": NoiseLike, "Floats": Floats, "Integers": Integers}


class Api(SphinxDirective):
    """Documents each public name that is defined in one of the given sub-packages."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self):
        packages = tuple(f"qbandits.{package}" for package in self.arguments[0].split())
        lines = []
        for name in qbandits.__all__:
            item = getattr(qbandits, name)
            if not getattr(item, "__module__", "").startswith(packages):
                continue
            if isclass(item):
                hidden = ", ".join(said_elsewhere(item))
                lines += [f".. autoclass:: qbandits.{name}"]
                lines += [f"   :exclude-members: {hidden}"] * bool(hidden)
            else:
                lines += [f".. autofunction:: qbandits.{name}"]
        section = nodes.section()
        self.state.nested_parse(StringList(lines, source=__file__), 0, section)
        return section.children


def said_elsewhere(kind):
    """A dataclass's signature shows its fields. `Policy` and `Estimator` describe their methods."""
    is_learner = callable(getattr(kind, "play", None) or getattr(kind, "estimate", None))
    is_built_in = is_learner and kind not in (qbandits.Policy, qbandits.Estimator)
    in_signature = list(signature(kind).parameters) if is_dataclass(kind) else []
    return in_signature + ["play", "estimate"] * is_built_in


def keep_formulas_as_typed(app, what, name, item, options, lines):
    """Docstrings are plain text with `code`, so |x| and a*b are not markup."""
    parts = re.split(r"(`[^`]*`|(?<=    )\*\*?\w+:)", "\n".join(lines))
    parts[::2] = [re.sub(r"([|*]|_\b)", r"\\\1", prose) for prose in parts[::2]]
    lines[:] = "".join(parts).split("\n")


def shorten_signature(app, what, name, item, options, arguments, returns):
    """Put aliases back in place of their long expansions; hide constructors that no user calls."""
    is_internal = name.count(".") > 1
    if what == "class" and (is_internal or re.match(r"\((_|\*args)", arguments or "")):
        return "", None
    for alias, kind in ALIASES.items():
        long = stringify_annotation(kind, "smart")
        arguments, returns = (text and text.replace(long, alias) for text in (arguments, returns))
    return arguments, returns


def unlink_repository_files(app, page):
    """The site holds docs/ alone, so a link to another file of the repository stays as text."""
    for link in list(page.findall(addnodes.pending_xref)):
        if link["reftype"] != "myst":
            continue
        folder = Path(page["source"]).parent
        if link["refdomain"] == "doc":
            target = Path(app.srcdir, link["reftarget"] + ".md")
        else:
            target = folder / link["reftarget"]
        if target.exists() and not target.resolve().is_relative_to(app.srcdir):
            link.replace_self(link.children)


def setup(app):
    app.connect("doctree-read", unlink_repository_files)
    app.add_directive("api", Api)
    app.connect("autodoc-process-docstring", keep_formulas_as_typed, priority=400)
    app.connect("autodoc-process-signature", shorten_signature)
