"""A DOLFINx space as plain arrays: a rank's cells, patches, the free dofs, and mass matrices."""

from ._free_dofs import FreeDofs
from ._local_mesh import LocalMesh, WholeMesh, gather_mesh, warn_of_seams
from ._patch import Patch
from ._space import (
    all_cells,
    check_space,
    collar_sizes,
    dof_points,
    global_dofs,
    interior_mask,
    owned_cells,
    same_space,
    summed,
    warn_of_unused_collar,
)
