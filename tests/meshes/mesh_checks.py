"""Meshes of known measures, and the measures of a domain that was read."""

import contextlib
import itertools
import math

from nonlocal_dolfinx.spaces import cell_nodes

import dolfinx.mesh
import gmsh
import numpy as np

HEXAHEDRON = [
    (0, 0, 0),
    (1, 0, 0),
    (1, 1, 0),
    (0, 1, 0),
    (0, 0, 1),
    (1, 0, 1),
    (1, 1, 1),
    (0, 1, 1),
]


def corners_of(domain, dim, entities):
    mesh = domain.mesh
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    return mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim, np.int32(entities))]


def sizes(corners):
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / math.factorial(edges.shape[1])


def cell_corners(domain):
    return domain.mesh.geometry.x[cell_nodes(domain.mesh.geometry)]


def volume(domain):
    return sizes(cell_corners(domain)).sum()


def surface(domain):
    """The size of the boundary, to which cells that do not match would add."""
    topology = domain.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    return sizes(corners_of(domain, topology.dim - 1, facets)).sum()


def groups(domain):
    """By name, each group's size and the x of its centre."""
    found = {}
    for name, group in domain.physical_groups.items():
        corners = corners_of(domain, group.dim, domain.entities(name))
        centre = np.average(corners[..., 0].mean(axis=1), weights=sizes(corners))
        found[name] = round(float(sizes(corners).sum()), 5), round(float(centre), 5)
    return found


def boxes(*axes):
    """The points and the hexahedra of a grid."""
    index = np.arange(math.prod(map(len, axes))).reshape([len(axis) for axis in axes])
    cells = np.column_stack(
        [
            index[
                tuple(slice(k, len(axis) - 1 + k) for k, axis in zip(corner, axes, strict=True))
            ].ravel()
            for corner in HEXAHEDRON
        ]
    )
    return np.array(list(itertools.product(*axes)), dtype=float), cells


@contextlib.contextmanager
def gmsh_session():
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


# The bar's parts, and its face at x = 2.
SOFT, HARD, END = (0.5, 0.25), (1.5, 1.25), (1.0, 2.0)


def mesh_bar(dim, mixed, order=1):
    """Mesh [0, 2] × [0, 1]ⁿ⁻¹ in gmsh: of simplices, or of cells of two other shapes."""
    occ, model = gmsh.model.occ, gmsh.model
    parts = occ.fragment(
        [(2, occ.addRectangle(0, 0, 0, 0.5, 1))], [(2, occ.addRectangle(0.5, 0, 0, 1.5, 1))]
    )[0]
    if dim == 3:
        occ.extrude(parts, 0, 0, 1, [2] if mixed else [], recombine=mixed)
    occ.synchronize()
    if mixed:
        model.mesh.setRecombine(*parts[1])
    for tag, name in enumerate(["soft", "hard"], start=1):
        model.addPhysicalGroup(dim, [tag], tag, name)
    end = model.getEntitiesInBoundingBox(1.9, -1, -1, 2.1, 2, 2, dim - 1)
    model.addPhysicalGroup(dim - 1, [end[0][1]], 7, "end")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.4)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
    model.mesh.generate(dim)
    model.mesh.setOrder(order)
