"""The coarse mesh from which an adaptive run starts, if the file gives no size."""

import math

import numpy as np

from ._problem_file import Section

_INTERVALS = 8
_CUBES = {2: 64, 3: 100}  # of the side h, which fill the shape


def with_coarse_size(section: Section, shape: str) -> Section:
    """The `[mesh]` of a shape, with an `h` or `n` if it has neither."""
    if "h" in section or "n" in section:
        return section
    if shape == "interval":
        return section.having("n", _INTERVALS)
    try:
        with np.errstate(all="ignore"):
            h = float(_size(section, shape))
    except (ValueError, TypeError, IndexError):
        h = math.nan
    # What is wrong with the other keys is said when the shape is made.
    return section.having("h", h if 0 < h < math.inf else 1.0)


def _size(section: Section, shape: str) -> float:
    """The cell size of the first mesh, reduced for a thin shape until vertices lie inside."""

    def listed(key: str, default: list[float]) -> list[float]:
        return section.numbers(key, "a list") if key in section else default

    if shape in ("disk", "ball"):
        radius = section.number("radius") if "radius" in section else 1.0
        return radius * (0.22 if shape == "disk" else 0.35)
    if shape == "lshape":
        return 0.25
    if shape == "polygon":
        outlines = [listed("vertices", []), *listed("holes", [])]
        loops = [(np.array(corners) - np.array(corners)[0]) @ [1, 1j] for corners in outlines]
        outer, *holes = (abs((z.conj() * np.roll(z, -1)).imag.sum()) / 2 for z in loops)
        area, perimeter = outer - sum(holes), sum(np.abs(np.roll(z, -1) - z).sum() for z in loops)
        return min(np.sqrt(area / _CUBES[2]), area / perimeter)  # half the width of a strip
    dim = 2 if shape == "rectangle" else 3
    sides = np.subtract(listed("upper", [1] * dim), listed("lower", [0] * dim), dtype=float)
    # A grid has two layers of cells at any h below its thickness. A graded shape is no grid.
    is_grid = "grading" not in section or section.number("grading") == 1
    return min((sides.prod() / _CUBES[dim]) ** (1 / dim), sides.min() * (0.9 if is_grid else 0.5))
