"""A Sphinx extension that writes formulas as MathML, which browsers render without scripts or a network.

The converter raises an error for a LaTeX command that it does not know, and so fails the build.
"""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml


def mathml(node, as_block):
    return tex2mathml(node.astext(), as_block).replace("<mo>'</mo>", "<mo>&prime;</mo>")


def visit_inline(translator, node):
    translator.body.append(mathml(node, as_block=False))
    raise nodes.SkipNode


def visit_block(translator, node):
    translator.body.append(f'<div class="math">{mathml(node, as_block=True)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
