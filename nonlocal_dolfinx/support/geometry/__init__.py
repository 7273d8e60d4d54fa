"""Simplices as plain arrays: stars, facets, distances and quadrature rules. No kernels."""

from ._gluing import Glued, first_copies, glue, unglued
from ._neighbours import ClosePairs, balls, box_tree, lower_neighbours, z_keys, z_order
from ._rules import (
    CELL_TYPES,
    MAX_DEGREE,
    FacetRules,
    bernstein_rate,
    facet_rules,
    lobatto_rule,
    ray_rules,
    rule_of,
    simplex_rule,
)
from ._simplex_pairs import (
    Workspace,
    centroid_distance,
    corner_row,
    halve,
    load_pair,
    load_simplices,
    make_workspace,
    measure_pair,
    separate,
    share_places,
    simplex_at,
)
from ._simplices import (
    boundary_cells,
    boundary_facets,
    cell_facets,
    cell_gradients,
    cell_mass,
    check_cells,
    coincident,
    degenerate,
    longest_edges,
    radii,
)
from ._stars import Geometry, cell_order, incidence, interact, make_geometry, star_gap
from ._surfaces import distance_between, facet_measures
