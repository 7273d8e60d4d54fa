"""A Sphinx extension that typesets the formulas in plain text, of docstrings and of pages."""

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

from plain_formulas import find, latex

_VERBATIM = (
    nodes.literal_block,
    nodes.doctest_block,
    nodes.math_block,
    nodes.raw,
    nodes.literal,
    nodes.math,
    nodes.title,
    nodes.system_message,
    addnodes.desc_signature,
    addnodes.literal_strong,
)


def _is_prose(node: nodes.Node) -> bool:
    return node is None or (not isinstance(node, _VERBATIM) and _is_prose(node.parent))


def _display(quote: nodes.block_quote) -> None:
    """An indented paragraph with a formula on each line is set on lines of its own."""
    lines = [line.strip().rstrip(",.") for line in quote.astext().splitlines()]
    if all(list(find(line)) == [(0, len(line))] for line in lines):
        code = "\n\n".join(latex(line).replace(" = ", " &= ", 1) for line in lines)
        quote.replace_self(nodes.math_block(code, code, nowrap=False, number=None))


def typeset(app: Sphinx, document: nodes.document) -> None:
    for quote in list(document.findall(nodes.block_quote)):
        _display(quote)
    for node in list(filter(_is_prose, document.findall(nodes.Text))):
        text, pieces, done = node.astext(), [], 0
        for start, end in find(text):
            if (start, text[:end]) == (0, "s"):  # the plural of a name in code
                continue
            code = latex(text[start:end])
            if text[end : end + 1] in (",", "."):  # or it might begin the next line
                code, end = code + text[end], end + 1
            pieces += [nodes.Text(text[done:start]), nodes.math(code, code)]
            done = end
        if pieces:
            node.parent.replace(node, [*pieces, nodes.Text(text[done:])])


def setup(app: Sphinx) -> dict[str, bool]:
    # Before Sphinx notes which pages need MathJax.
    app.connect("doctree-read", typeset, priority=100)
    return {"parallel_read_safe": True}
