"""Lines that are the thinner the closer they lie, so that what is under them stays visible.

Their widths are found as they are drawn, and so suit any size of figure and any zoom.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.path import Path

from ...support.base import Array

# A line that is d points from the next is _WIDTH · √d wide, but at most _SHARE · d and _WIDEST.
_WIDTH, _SHARE, _WIDEST = 0.11, 0.09, 0.6
_STEPS = 4  # widths to a factor of two; lines of one width make one path
_THINNEST_CURVE = 0.1  # viewers of PDF and SVG widen thinner lines, until they cover everything
_MOST_AS_CURVES = 20_000
_BATCH = 5_000  # lines in a path; Agg refuses very long ones


def add_strokes(axes: Any, corners: Array, colour: str) -> None:
    """Draw lines. Each of `corners` (m, 3, 2) has a line's two ends, and a point of the next."""
    for as_pixels in (True, False):
        strokes = Strokes(corners, colour)
        strokes.set(transform=axes.transData, zorder=1, rasterized=as_pixels, in_layout=False)
        axes.add_artist(strokes).set_label("_mesh")


class Strokes(Artist):
    """The lines that a PDF holds as pixels if this artist is rasterized, and else the others."""

    def __init__(self, corners: Array, colour: str) -> None:
        super().__init__()
        self.corners, self.colour = corners, colour

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        """Draw the lines that are in view."""
        if not self.get_visible():
            return
        ends, widths = self._in_view(renderer.points_to_pixels(1.0))
        curves = widths >= _THINNEST_CURVE
        curves &= np.count_nonzero(curves) <= _MOST_AS_CURVES
        own = curves != self.get_rasterized()
        ends, steps = ends[own], np.round(_STEPS * np.log2(widths[own]))
        gc = renderer.new_gc()
        gc.set_foreground(self.colour)
        gc.set_clip_rectangle(self.axes.bbox)  # type: ignore[union-attr]
        gc.set_snap(False)
        for step in np.unique(steps):
            gc.set_linewidth(2 ** (step / _STEPS))
            alike = ends[steps == step]
            for batch in np.split(alike, range(_BATCH, len(alike), _BATCH)):
                path = Path(batch.reshape(-1, 2), [Path.MOVETO, Path.LINETO] * len(batch))
                path.should_simplify = False
                renderer.draw_path(gc, path, self.get_transform().get_affine())
        gc.restore()

    def _in_view(self, pixels_per_point: float) -> tuple[Array, Array]:
        """The ends of the lines, short of the affine part of the transform, and their widths."""
        transform, box = self.get_transform(), self.axes.bbox  # type: ignore[union-attr]
        plain = np.asarray(transform.transform_non_affine(self.corners.reshape(-1, 2)))
        a, b, c = transform.get_affine().transform(plain).reshape(-1, 3, 2).transpose(1, 0, 2)
        (x, y), (p, q) = (b - a).T, (c - a).T
        with np.errstate(all="ignore"):
            gaps = np.abs(x * q - y * p) / np.hypot(x, y) / pixels_per_point
        seen = (gaps > 0) & ((np.maximum(a, b) >= box.min) & (np.minimum(a, b) <= box.max)).all(1)
        widths = np.minimum(_WIDTH * np.sqrt(gaps[seen]), _SHARE * gaps[seen]).clip(max=_WIDEST)
        return plain.reshape(-1, 3, 2)[seen, :2], widths
