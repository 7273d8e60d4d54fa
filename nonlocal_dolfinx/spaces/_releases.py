"""What differs between the releases and builds of DOLFINx."""

from typing import Any

import dolfinx.graph
import dolfinx.mesh

from ..support.base import Array

_IS_0_10 = dolfinx.__version__.startswith("0.10.")


def cell_nodes(geometry: dolfinx.mesh.Geometry) -> Array:
    """The nodes of each local cell, ghosts included."""
    return geometry.dofmap if _IS_0_10 else geometry.dofmaps[0]


def partitioner_with_ghosts() -> Any:
    """A partitioner that adds a ghost cell across each facet between two ranks."""
    # With ParMETIS, the default where there is one, DOLFINx leaks a communicator for each mesh.
    graph = getattr(dolfinx.graph, "partitioner_scotch", dolfinx.graph.partitioner)()
    cells_per_facet = () if _IS_0_10 else (2,)
    mode = dolfinx.mesh.GhostMode.shared_facet
    return dolfinx.mesh.create_cell_partitioner(graph, mode, *cells_per_facet)
