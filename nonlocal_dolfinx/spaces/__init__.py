"""A DOLFINx space as plain arrays: a rank's cells, patches, the free dofs, and mass matrices."""

from ._cutting import (
    CutSpace,
    broken_space,
    continuous_space,
    cut_space,
    given_space,
    is_constant_on_cells,
    is_discontinuous,
    use_p1,
    vertex_dofs,
)
from ._free_dofs import FreeDofs, summed_entries
from ._functions import (
    SolvedFunction,
    as_broken,
    at_corners,
    for_user,
    from_corners,
    new_function,
    values_on,
    with_jumps,
    without_jumps,
)
from ._local_mesh import LocalMesh, NoFreeDofsError, Rim, WholeMesh, check_seams, gather_mesh
from ._numbering import Numbering, places_in
from ._patch import Patch
from ._refinement import Refinement
from ._regions import GivenRegions, Regions, read_regions
from ._releases import cell_nodes, partitioner_with_ghosts
from ._setting import Jumps, Setting, read_setting
from ._space import (
    KnownCollar,
    all_cells,
    at_any_corner,
    check_space,
    corner_points,
    dof_nodes,
    dof_points,
    global_dofs,
    interior_mask,
    known_collars,
    on_mesh_boundary,
    owned_cells,
    same_space,
    simplices,
    summed,
)
