"""The figure that a plot returns, which the user may change and save again."""

import io
import os
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ...support.storage import MARK

_AUTHOR_KEYS = {"png": "Software", "pdf": "Creator", "svg": "Creator"}


class ResultFigure(Figure):
    """A figure that marks a file as a result only if it is the file that was first plotted to.

    A later run may replace that file. A copy under another name is the user's, and gets no mark.
    """

    plotted_to: str | None = None

    def _repr_png_(self) -> bytes:
        """The figure as a PNG, for a notebook in which pyplot has not set up its display."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()

    def savefig(self, fname: Any, **keywords: Any) -> None:
        """Save as Matplotlib does, and mark the file that was first plotted to as a result."""
        name = fname if isinstance(fname, str | os.PathLike) else getattr(fname, "name", "")
        path = Path(name if isinstance(name, str | os.PathLike) else "")
        kind = keywords.get("format") or (path.suffix[1:] if name is fname else "")
        if not kind:
            kind = matplotlib.rcParams["savefig.format"]
            path = Path(f"{path}.{kind}") if name is fname else path
        key = _AUTHOR_KEYS.get(kind.lower())
        if key and os.path.realpath(path) == self.plotted_to and self._takes_metadata(keywords):
            metadata = keywords["metadata"] = dict(keywords.get("metadata") or {})
            metadata[key] = f"{metadata[key]}; {MARK}" if metadata.get(key) else MARK
        super().savefig(fname, **keywords)

    def _takes_metadata(self, keywords: dict[str, Any]) -> bool:
        backend = (keywords.get("backend") or type(self.canvas).__name__).lower()
        own_chunks = "pnginfo" in (keywords.get("pil_kwargs") or {})
        return not (own_chunks or "cairo" in backend or "pgf" in backend)


def save_as_result(figure: Figure, draft: Path, target: Path, dpi: float) -> None:
    """Write `draft`, which is to become `target`. A figure of the user's is left as it is."""
    Figure.savefig(figure, draft, dpi=dpi, metadata={_AUTHOR_KEYS[draft.suffix.lower()[1:]]: MARK})
    if isinstance(figure, ResultFigure):
        figure.plotted_to = str(target.parent.resolve() / target.name)
