"""A Sphinx extension that reads the docstrings as the plain text that they are."""

import re
from typing import Any

from sphinx.application import Sphinx

# Outside `code`, these are bars, products and indices, and not reStructuredText.
_MARKUP = re.compile(r"(`[^`]*`)(\w?)|([|*]|_(?!\w))")


def _escaped(match: re.Match) -> str:
    code, suffix, sign = match.groups()
    return f"\\{sign}" if sign else code + (suffix and f"\\ {suffix}")


def escape(app: Sphinx, what: str, name: str, target: Any, options: Any, lines: list[str]) -> None:
    for k, line in enumerate(lines):
        if line.lstrip().startswith(">>>"):
            return
        lines[k] = _MARKUP.sub(_escaped, line)


def tidy_signature(app: Sphinx, *arguments: Any) -> tuple[str, str | None] | None:
    """Name the default communicator, and leave out the private fields of dataclasses."""
    *_, signature, returned = arguments
    if not signature:
        return None
    signature = re.sub(r"<mpi4py[^>]*>", "MPI.COMM_WORLD", signature)
    return re.sub(r", _\w+(=[^,)]*)?", "", signature), returned


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", escape, priority=400)
    app.connect("autodoc-process-signature", tidy_signature)
    return {"parallel_read_safe": True}
