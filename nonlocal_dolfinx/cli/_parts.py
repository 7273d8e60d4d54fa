"""The parts of a mesh that a problem file names: its regions, and where `bcs` fix values."""

import dolfinx.mesh
import numpy as np
from dolfinx import fem

from ..meshes import Domain
from ..spaces import Regions, all_cells, is_discontinuous, read_regions
from ..spaces.fields import Field, InterpolatedBC
from ..support.base import comm_of
from ._problem_file import Section
from ._setup import datum

_EXAMPLE = '{ on = "left", value = 0 } or { where = "x < 1e-9", value = "y" }'


def make_regions(section: Section, domain: Domain, V: fem.FunctionSpace) -> Regions | None:
    """The groups that `[mesh]` lists as regions, or else all groups of cells. Collective."""
    if "regions" not in section:
        return section.call(read_regions, V=V, given=domain)
    names = section.names("regions", "a list of the names of groups")
    cells = {name: section.call(domain.entities, group=name) for name in names}
    groups = [domain.physical_groups[name] for name in cells]
    if others := [
        name for name, group in zip(cells, groups, strict=True) if group.dim < V.mesh.topology.dim
    ]:
        raise section.error("regions", f"{others[0]!r} is a group of facets. Name groups of cells.")
    regions = section.call(read_regions, V=V, given=cells)
    return regions and regions._replace(tags=tuple(group.tag for group in groups))


def checked_bcs(section: Section) -> list[Section]:
    """The tables of `bcs`, checked as far as that needs no mesh."""
    tables = section.tables("bcs", _EXAMPLE) if "bcs" in section else []
    for table in tables:
        table.only(("on", "where", "value"), "bcs")
        if ("on" in table) == ("where" in table):
            raise table.error("on", f"give either a group or a formula, as in {_EXAMPLE}.")
        for key in ("value", *["where"] * ("where" in table)):
            datum(table, key)
    return tables


def make_bc(table: Section, domain: Domain, V: fem.FunctionSpace) -> fem.DirichletBC:
    """Fix the vertices of a group, or those of the boundary at which a formula holds."""
    topology = V.mesh.topology
    if "on" in table:
        name = str(table.get("on", (str, int), "the name of a group"))
        if twins := [other for other in domain.physical_groups if other.startswith(f"{name} (dim")]:
            raise table.error(
                "on", f"both {name!r} and {twins[0]!r} have that name. Give each group its own."
            )
        entities, dim = table.call(domain.entities, group=name), domain.physical_groups[name].dim
    else:
        dim = topology.dim - 1
        topology.create_connectivity(dim, dim + 1)
        entities = dolfinx.mesh.exterior_facet_indices(topology)
    topology.create_connectivity(dim, topology.dim)
    dofs = fem.locate_dofs_topological(V, dim, entities)
    if is_discontinuous(V) and dim < topology.dim:
        raise table.error(
            "on" if "on" in table else "where",
            'fixes a surface, but a DG element has no dofs there. Let "on" name a group of cells.',
        )
    if "where" in table:
        where = Field("where", datum(table, "where"), V)
        holds = table.call(where.at_dofs, dofs=dofs, cells=all_cells(V))
        if comm_of(V.mesh).allreduce(np.count_nonzero((holds != 0) & (holds != 1))):
            raise table.error("where", 'must be a comparison, such as "abs(x - 1) < 1e-9".')
        dofs = dofs[holds == 1]
    if not comm_of(V.mesh).allreduce(len(dofs)):
        raise table.error(
            "where" if "where" in table else "on",
            'has no vertex of the boundary. Allow for rounding, as in "x < 1e-9".',
        )
    return table.call(InterpolatedBC, name="value", datum=datum(table, "value"), V=V, dofs=dofs)
