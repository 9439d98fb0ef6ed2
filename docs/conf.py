"""The site: `sphinx-build -W -E -c docs . build/site`. It loads nothing from the network.

Its source is the repository itself, so a link that works among the plain files works on the site.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx import addnodes

import sysid_lr

HERE = Path(__file__).parent
CONTENTS = {
    "Walk-throughs": "walk-throughs/step-test walk-throughs/nonlinear walk-throughs/matlab "
    "walk-throughs/guarantee",
    "Guide": "choosing migration plant-tests data files analysis export ../matlab_interop/README command",
    "Certified models": "lrest structure networks certificates method",
    "MATLAB's estimators": "estimators transfer-functions regression frequency hammerstein-wiener grey-box",
    "Measurements": "accuracy speed paper",
    "Reference": "api file-format contributing",
}
FOR_CONTROL = {
    "dt",
    "frdata",
    "omega",
    "outfcn",
    "set_inputs",
    "set_outputs",
    "set_states",
    "sysname",
    "updfcn",
}

project, release = "sysid_lr", sysid_lr.__version__
extensions = ["myst_parser", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "matlab_interop/*"]
exclude_patterns = [".*", "build", "docs/_site", "docs/generated/all.rst"]
templates_path = [str(HERE / "_site")]
html_static_path = ["_site/static"]
default_role = "code"
highlight_language = "none"  # so that equations are not coloured as Python
smartquotes_action = "D"  # dashes only, so that "auto" can be copied into code

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3

# Pages whose names differ only in case would be one file on Windows and macOS.
autosummary_filename_map = {
    f"sysid_lr.{name}": f"sysid_lr.{name}-class" for name in sysid_lr.__all__ if name.startswith("Id")
}
autosummary_generate = ["docs/generated/all.rst"]
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
add_module_names = napoleon_use_rtype = napoleon_use_param = toc_object_entries = False
napoleon_preprocess_types = True  # so that the classes among the types are links
napoleon_custom_sections = [("Attributes", "params_style"), ("Options of every estimator", "params_style")]

html_theme, html_title, html_css_files = "furo", project, ["site.css"]
html_additional_pages = {"index": "redirect.html"}
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = html_use_index = False


def summaries(names, folder):
    lines = [".. autosummary::", f":toctree: {folder}", ":nosignatures:", "", *names]
    return ".. currentmodule:: sysid_lr\n" + "\n   ".join(lines) + "\n"


def expand(app, page, source):
    """The README gets the contents, and each list of names in api.md becomes a table of their pages."""

    def table(match):
        return "\n```{eval-rst}\n" + summaries(re.findall(r"\w+", match[0]), "generated") + "```\n"

    if page == "docs/api":
        source[0] = re.sub(r"\n(`\w+`,\s)+`\w+`\n", table, source[0])
    for caption, pages in CONTENTS.items() if page == root_doc else ():
        entries = "\n".join(f"docs/{name}" for name in pages.split())
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}\n```\n"


def write_mathml(writer, node):
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="math-wrapper">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def show_call(app, kind, name, subject, options, signature, returns):
    """In place of a bare `*arguments`, show the first call that the docstring gives."""
    if subject is sysid_lr.IdNLARX:  # only `idnlarx`, `nlarx` and `load` make one
        return "", None
    if "*arguments" not in (signature or ""):
        return signature and (re.sub(r"<class '[\w.]+\.(\w+)'>", r"\1", signature), None)
    calls = re.findall(rf"``(?:[\w, ]+ = )?{subject.__name__}(\(.*?\))``", subject.__doc__ or "", re.DOTALL)
    if not calls:
        return None
    call = re.sub(r"\[.*?\]", "orders", " ".join(calls[0].split()))  # to Sphinx, brackets mean "optional"
    return re.sub(r"(?<=[^(])(, nargout=\d|, \.\.\.)?\)$", ", ...)", call), None


def is_internal(app, kind, name, member, skip, options):
    """Keep the methods and properties that this package writes, unless they only serve python-control."""
    if kind != "class":
        return None
    function = member.fget if isinstance(member, property) else member
    is_ours = hasattr(function, "__code__") and function.__module__.startswith("sysid_lr")
    return None if is_ours and name not in FOR_CONTROL else True


def link_public_names(app, document):
    """`lrest` and `help(lrest)` lead to its page, so the Markdown needs no links that only the site has."""
    for code in list(document.findall(nodes.literal)):
        name = code.astext().removeprefix("help(").partition("(")[0].rstrip(")")
        is_own_page = app.env.docname.removesuffix("-class").endswith(f".{name}")
        in_text = not isinstance(
            code.parent, nodes.reference | nodes.title | addnodes.pending_xref | nodes.inline
        )
        if name in sysid_lr.__all__ and in_text and not is_own_page:
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"sysid_lr.{name}")
            code.replace_self(link)
            link += code


def setup(app):
    shutil.rmtree(HERE / "generated", ignore_errors=True)  # else a name that has gone would keep its page
    (HERE / "generated").mkdir()
    (HERE / "generated" / "all.rst").write_text(summaries(sysid_lr.__all__, "."))
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", expand)
    app.connect("autodoc-process-signature", show_call)
    app.connect("autodoc-skip-member", is_internal)
    app.connect("doctree-read", link_public_names)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
