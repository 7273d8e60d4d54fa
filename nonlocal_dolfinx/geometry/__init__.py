"""Simplices as plain arrays: stars, facets, distances and quadrature rules. No kernels."""

from ._rules import MAX_DEGREE, FacetRules, bernstein_rate, facet_rules, rule_of, simplex_rule
from ._simplex_pairs import (
    Workspace,
    bounding_ball,
    distance_range,
    halve,
    load_pair,
    make_workspace,
    separate,
    simplex_at,
)
from ._simplices import (
    boundary_facets,
    cell_facets,
    cell_gradients,
    cell_mass,
    check_cells,
    coincident,
    diameter_of,
    radii,
)
from ._stars import Geometry, interact, make_geometry, star_gap

__all__ = [
    "MAX_DEGREE",
    "FacetRules",
    "Geometry",
    "Workspace",
    "bernstein_rate",
    "boundary_facets",
    "bounding_ball",
    "cell_facets",
    "cell_gradients",
    "cell_mass",
    "check_cells",
    "coincident",
    "diameter_of",
    "distance_range",
    "facet_rules",
    "halve",
    "interact",
    "load_pair",
    "make_geometry",
    "make_workspace",
    "radii",
    "rule_of",
    "separate",
    "simplex_at",
    "simplex_rule",
    "star_gap",
]
