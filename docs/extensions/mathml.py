"""Typeset formulas as MathML while the site is built, so that reading it needs neither scripts nor a network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator


def write_formula(translator: HTML5Translator, formula: nodes.math | nodes.math_block) -> None:
    is_block = isinstance(formula, nodes.math_block)
    markup = convert(formula.astext(), display="block" if is_block else "inline")
    for command in re.findall(r"\\[A-Za-z]+", markup):  # the converter passes on what it doesn't know
        getLogger(__name__).warning("unknown command %s in a formula", command, location=formula)
    markup = re.sub(r"<mo(?=[^>]*>&#x000(7C|2F);)", '<mo lspace="0" rspace="0"', markup)  # TeX doesn't space | and /
    markup = re.sub(r"<mi>(&#x0(2AAF|2AB0|00B1);)</mi>", r"<mo>\1</mo>", markup)  # it spaces ⪯, ⪰ and ±
    translator.body.append(f'<div class="math">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    return {"parallel_read_safe": True}
