"""One clean simplex mesh on one rank, from a file or from gmsh."""

from ._boundary import FLAT, BoundarySimplices, LostBoundaryError, Spheres, TrueBoundary
from ._cleaning import clean
from ._elements import distinct_rows
from ._gmsh import run_gmsh
from ._reading import note_mesh_files, read_file
from ._seams import representatives
from ._serial import PhysicalGroup, SerialMesh
from ._sizes import require_room
