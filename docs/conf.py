"""Settings of the manual's site, which `.ci/docs` builds."""

from typing import Any

from pygments.lexers.special import TextLexer

import kswap

project = html_title = "kswap"
release = kswap.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
#: A public name fails the build if it lacks a docstring, a parameter or what it returns, or if it
#: documents a parameter that it does not have.
numpydoc_validation_checks = {"GL06", "GL07", "GL08", "PR01", "PR02", "RT01"}
#: Users never call the constructors of these results.
numpydoc_validation_exclude = {
    r"kswap\.(Solution|Choice|Groups|Group|Progress|Fault|geo\.CoordinateSystem)$"
}
#: `cluster` spells out the options that `**search` stands for.
numpydoc_validation_overrides = {"PR02": ["^Place k centers"]}


def setup(app: Any) -> None:
    app.add_lexer("csv", TextLexer)
