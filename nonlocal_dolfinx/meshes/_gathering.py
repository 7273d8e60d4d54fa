"""A domain back on rank 0, in an order that does not depend on the ranks."""

from functools import partial

import dolfinx.mesh
import numpy as np

from ..spaces import cell_nodes
from ..support.base import Array, comm_of, gathered_on_root
from ._domain import Domain
from .files import SerialMesh, distinct_rows


def gathered(domain: Domain) -> tuple[SerialMesh, Array] | None:
    """On rank 0 the whole mesh, and the input index of each vertex, ascending. Collective."""
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    comm = comm_of(mesh)
    vertices, cells = mesh.geometry.index_map().size_local, mesh.topology.index_map(dim).size_local
    index = np.asarray(mesh.geometry.input_global_indices)
    try:
        original = np.asarray(mesh.topology.original_cell_index)
    except RuntimeError:  # the cells of a submesh have no such numbers
        original = index[:0]

    whole = partial(gathered_on_root, comm)

    def mask(listed: Array) -> Array:
        return whole(np.isin(np.arange(cells), listed))

    def facets(listed: Array) -> Array:
        mesh.topology.create_connectivity(dim - 1, dim)
        return whole(index[dolfinx.mesh.entities_to_geometry(mesh, dim - 1, listed)])

    labels, points = whole(index[:vertices]), whole(mesh.geometry.x[:vertices, :dim])
    corners, numbers = whole(index[cell_nodes(mesh.geometry)[:cells]]), whole(original[:cells])
    interior = mask(domain.interior)
    members = {
        name: (mask if group.dim == dim else facets)(domain.entities(name))
        for name, group in domain.physical_groups.items()
    }
    if comm.rank:
        return None

    by_label = np.argsort(labels)
    labels = labels[by_label]
    vertex = np.zeros(labels[-1] + 1, dtype=np.int64)
    vertex[labels] = np.arange(len(labels))
    order = np.argsort(numbers) if len(numbers) == len(corners) else distinct_rows(corners)[0]
    groups = {}
    for name, listed in members.items():
        group = domain.physical_groups[name]
        if group.dim == dim:
            groups[name] = group, np.flatnonzero(listed[order])
        else:
            groups[name] = group, np.sort(vertex[listed[distinct_rows(listed)[0]]], axis=1)
    points, corners = points[by_label].astype(float), vertex[corners[order]]
    return SerialMesh(points, corners, interior[order], groups, domain._boundary), labels
