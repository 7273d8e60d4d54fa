"""The public operator: from a DOLFINx space to a PETSc matrix, with the checks of its accuracy."""

from ._energy import whole_energy_norm
from ._integral import IntegralOperator, assemble_integral, integral_on, matrix_on
from ._loading import load_operator
from ._operator import (
    NonlocalOperator,
    assemble_operator,
    checked_setting,
    discretisation_of,
    dofs_of,
    restore_entries,
    save_with_operator,
    serves_as,
    takes_any_bcs,
    values_of_constants,
    with_fewer_jumps,
)
from ._refined import operator_on_refined, require_room_to_refine
from ._saved_mesh import save_regions
from ._saving import box_of

__all__ = ["NonlocalOperator", "assemble_integral", "assemble_operator"]
from ._widened import with_jumps_of
