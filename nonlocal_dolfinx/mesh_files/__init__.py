"""One clean simplex mesh on one rank, from a file or from gmsh."""

from ._cleaning import clean
from ._gmsh import run_gmsh
from ._reading import note_mesh_files, read_file
from ._serial import PhysicalGroup, SerialMesh
from ._sizes import require_room
