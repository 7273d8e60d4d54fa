"""Standard shapes and mesh files, as DOLFINx meshes."""

from ._domain import Domain
from ._reading import read_mesh
from ._shapes import ball, box, disk, interval, lshape, polygon, rectangle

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
