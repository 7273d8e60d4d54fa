"""Standard shapes and mesh files, as DOLFINx meshes."""

from ..startup import require_dolfinx as _require_dolfinx
from ._domain import Domain
from ._reading import read_mesh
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
