"""Draw the picture of the facet formula in docs/method.md: python docs/images/facet_formula.py."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Polygon

STEP, HORIZON = 0.1, 0.25
CENTRES = {"i": np.array([0.3, 0.4]), "j": np.array([0.6, 0.4])}
RING = np.array([(1, 0), (1, 1), (0, 1), (-1, 0), (-1, -1), (0, -1)])
STYLES = {
    -2: {"color": "#2166ac", "lw": 3.6},
    -1: {"color": "#2166ac", "lw": 1.5},
    1: {"color": "#d6604d", "lw": 1.5},
    2: {"color": "#d6604d", "lw": 3.6},
}


def draw_star(axes: Axes, name: str, centre: np.ndarray) -> None:
    """The hat's support, with each edge in the style of its entry in J."""
    axes.add_patch(Polygon(centre + STEP * RING, color="0.93", zorder=0))
    for corner, following in zip(RING, np.roll(RING, -1, axis=0), strict=True):
        spoke, rim = -np.abs(corner).sum(), np.abs(following - corner).sum()
        for ends, jump in (([0 * corner, corner], spoke), ([corner, following], rim)):
            axes.plot(*(centre + STEP * np.array(ends)).T, solid_capstyle="round", **STYLES[jump])
    axes.plot(*centre, "ko", ms=5)
    axes.annotate(f"$x_{name}$", centre, (-15, 6), textcoords="offset points", size=12)


def draw_mesh(axes: Axes) -> None:
    """Two stars, and the sphere about a point of an edge e, which cuts an edge f."""
    x, y = np.meshgrid(STEP * np.arange(10), STEP * np.arange(10))
    first = np.flatnonzero((x < 0.85) & (y < 0.85))
    cells = np.vstack([first[:, None] + offsets for offsets in ([0, 1, 11], [0, 11, 10])])
    axes.triplot(x.ravel(), y.ravel(), cells, color="0.82", lw=0.6)
    for name, centre in CENTRES.items():
        draw_star(axes, name, centre)
    point = np.array([0.4, 0.46])
    axes.add_patch(Circle(point, HORIZON, fill=False, ls="--", lw=1, zorder=3))
    rim = point + HORIZON * np.array([np.cos(1.25), np.sin(1.25)])
    axes.annotate("", rim, point, arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0})
    axes.plot(*point, "o", color="k", mfc="w", ms=5, zorder=4)
    labels = {
        "δ": (0.46, 0.575),
        "$x$": (0.416, 0.459),
        "$e$": (0.409, 0.414),
        "$f$": (0.665, 0.411),
    }
    for text, place in labels.items():
        axes.text(*place, text, size=12)
    handles = [Line2D([], [], label=f"{J:+d}".replace("-", "−"), **STYLES[J]) for J in STYLES]
    axes.legend(handles=handles, title="entry of $J$", ncols=4, loc="lower center", framealpha=1)
    axes.set(xlim=(0.1, 0.8), ylim=(0.08, 0.74), aspect="equal")
    axes.set_title("(a) Two hats, and the edges where their slopes jump", size=11)


def draw_potential(axes: Axes) -> None:
    """The constant kernel's jump, and its smooth H."""
    t = np.geomspace(1e-5, 1, 400)
    minus_h = -(5 - 4 * t**2 - t**4 + 4 * (1 + 2 * t**2) * np.log(t)) / (8 * np.pi)
    axes.plot([0, 1, 1, 1.3], [1, 1, 0, 0], "--", color="0.3", lw=1.2, label="γ / σ")
    axes.plot([*t, 1.3], [*minus_h, 0], color="#1b7837", lw=2, label="$-H$")
    axes.set(xlim=(0, 1.3), ylim=(-0.05, 1.1), xlabel="$r$ / δ")
    axes.legend(loc="center")
    axes.set_title("(b) γ jumps at the sphere; $H$ fades smoothly", size=11)


figure = Figure(figsize=(9.2, 4.6), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(5, 4))
draw_mesh(left)
draw_potential(right)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
