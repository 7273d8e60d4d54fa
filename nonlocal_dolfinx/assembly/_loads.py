"""Integrals of data against the hats, and against their biorthogonal basis."""

from .._types import Array
from ._data import Field
from ._operator import NonlocalOperator


def load_vector(field: Field, operator: NonlocalOperator) -> Array:
    """∫ f φ_i over Ω, for this rank's rows."""
    dofs = operator._dofs
    return field.load(dofs.interior_cells)[dofs.own]


def dual_bounds(field: Field, operator: NonlocalOperator) -> Array:
    """∫ ψ ξ_i / ∫ φ_i with the biorthogonal basis ξ, for this rank's rows."""
    dofs = operator._dofs
    return field.dual_load(dofs.interior_cells)[dofs.own] / dofs.lumped_mass
