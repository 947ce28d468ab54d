"""Formulas as inline SVG, which needs no script, font or network."""

import re
from typing import Any
from xml.etree import ElementTree

import ziamath
from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

#: In pixels. The formulas' font looks smaller than the text's at the same size.
_SIZE, _MARGIN = 18, 1
_BARS = re.compile("<m[io][^>]*>&#x02016;</m[io]>")


def _svg(latex: str, inline: bool) -> str:
    latex = " ".join(latex.split())
    mathml = convert(latex, display="inline" if inline else "block")
    # As in TeX, only \left and \right make a delimiter grow.
    mathml = _BARS.sub('<mo stretchy="false">&#x02016;</mo>', mathml)
    formula = ziamath.Math(mathml, size=_SIZE, margin=_MARGIN)
    svg, depth = formula.svgxml(), formula.getyofst() - _MARGIN
    svg.attrib |= {"role": "img", "aria-label": latex, "fill": "currentColor"}
    svg.set("style", f"vertical-align: {depth:.1f}px")
    return ElementTree.tostring(svg, encoding="unicode")


def _inline(writer: Any, node: nodes.math) -> None:
    writer.body.append(_svg(node.astext(), True))
    raise nodes.SkipNode


def _displayed(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{_svg(node.astext(), False)}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    ziamath.config.svg2 = False  # its glyphs' ids would repeat within a page
    ziamath.config.math.color = "currentColor"  # for the dark theme
    app.add_html_math_renderer("svg", (_inline, None), (_displayed, None))
