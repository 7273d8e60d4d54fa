"""A DOLFINx space as plain arrays: the whole mesh, the free dofs, and mass matrices on them."""

from ._free_dofs import FreeDofs
from ._space import (
    WholeMesh,
    all_cells,
    check_space,
    collar_sizes,
    dof_points,
    gather_mesh,
    global_dofs,
    interior_mask,
    owned_cells,
    same_space,
    summed,
    warn_of_seams,
    warn_of_unused_collar,
)
