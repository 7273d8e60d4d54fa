"""Standard shapes and mesh files, as DOLFINx meshes.

Every function returns a `Domain`, and is collective. The shapes also take:

- `collar`, the width of a layer of cells around Ω, on which the values g can be given;
- `grading`, a power μ ≥ 1: cells at the distance d from the boundary have about the size
  h · d^(1 − 1/μ), down to h^μ. With μ = 2 they resolve the boundary layer of fractional problems.
"""

from ..support.startup import require_dolfinx as _require_dolfinx
from ._domain import Domain, distribute
from ._reading import read_mesh
from ._refining import Cuts, as_domain, refined
from ._shapes import ball, box, disk, interval, lshape, polygon, rectangle

_require_dolfinx()  # `from nonlocal_dolfinx.meshes import ...` can be the first use

__all__ = [
    "Domain",
    "ball",
    "box",
    "disk",
    "interval",
    "lshape",
    "polygon",
    "read_mesh",
    "rectangle",
]
