"""Hiding the seams that viewers of PDF and SVG show between bands of colour."""

from typing import Any

from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.patheffects import AbstractPathEffect


class SeamlessEdge(AbstractPathEffect):
    """A thin edge in the band's own colour. Pixels have no seams, and it would give them spikes."""

    def draw_path(self, renderer: Any, gc: Any, *arguments: Any) -> None:
        """Draw one band."""
        gc.set_linewidth(0 if isinstance(renderer, RendererAgg) else 0.25)
        renderer.draw_path(gc, *arguments)
