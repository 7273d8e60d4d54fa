"""Spaces whose hat functions are cut apart at some vertices, so that a function may jump there."""

import hashlib
import weakref

from mpi4py import MPI

import dolfinx.cpp
import numpy as np
from dolfinx import fem, la

from ..support.base import Array, advice, comm_of, offsets

_companions: dict[tuple[int, str], fem.FunctionSpace] = {}  # by the id of a space, and the family
_cuts = weakref.WeakValueDictionary[tuple[object, ...], fem.FunctionSpace]()
_TAG = 1401  # of the messages by which DOLFINx finds the ranks that share dofs


class CutSpace(fem.FunctionSpace):
    """P1, with a dof for each side of a vertex at which functions may jump.

    A vertex's dofs are consecutive, and have the owner of the vertex, which may have no cell on
    their side.

    Attributes:
        uncut: The P1 space.
        origin: The local dof of `uncut` at each local dof.
    """

    def __init__(self, uncut: fem.FunctionSpace, dofmap: object, origin: Array) -> None:
        self.uncut, self.origin, broken = uncut, origin, broken_space(uncut)
        compiled = type(broken._cpp_object)(
            uncut.mesh._cpp_object, broken._cpp_object.element, dofmap
        )
        super().__init__(uncut.mesh, broken.ufl_element(), compiled)


def given_space(V: fem.FunctionSpace) -> fem.FunctionSpace:
    """The user's space, from which `V` may have been cut."""
    return V.uncut if isinstance(V, CutSpace) else V


def is_discontinuous(V: fem.FunctionSpace) -> bool:
    """Whether a space is DG0 or DG1."""
    return bool(given_space(V).ufl_element().discontinuous)


def is_constant_on_cells(V: fem.FunctionSpace) -> bool:
    """Whether a space is DG0."""
    return bool(V.ufl_element().degree == 0)


def continuous_space(V: fem.FunctionSpace) -> fem.FunctionSpace:
    """P1 on the mesh of a space. Collective."""
    return _companion(V, "Lagrange") if is_discontinuous(V) else given_space(V)


def broken_space(V: fem.FunctionSpace) -> fem.FunctionSpace:
    """DG1 on the mesh of a space. Collective."""
    return V if is_discontinuous(V) and not is_constant_on_cells(V) else _companion(V, "DG")


def _companion(V: fem.FunctionSpace, family: str) -> fem.FunctionSpace:
    """A space of the degree 1 that is kept as long as `V`, since each takes a communicator."""
    V = given_space(V)
    if (key := (id(V), family)) not in _companions:
        _companions[key] = fem.functionspace(V.mesh, (family, 1))
        weakref.finalize(V, _companions.pop, key)
    return _companions[key]


def vertex_dofs(V: fem.FunctionSpace) -> Array:
    """For each local dof, the local dof of P1 at its vertex; for DG0, at one of its cell's."""
    if isinstance(V, CutSpace):
        return V.origin
    index_map = V.dofmap.index_map
    dofs = np.arange(index_map.size_local + index_map.num_ghosts)
    if is_discontinuous(V):
        dofs[V.dofmap.list] = continuous_space(V).dofmap.list[:, : V.dofmap.list.shape[1]]
    return dofs


def cut_space(V: fem.FunctionSpace, sides: Array) -> fem.FunctionSpace:
    """The P1 space `V` with a dof for each side of each vertex; `V` if none has two. Collective.

    `sides` has a number below 2³¹ for each corner of each owned cell. The cells around a vertex
    share a dof if they have the same.
    """
    comm = comm_of(V.mesh)
    if not comm.allreduce(bool(sides.any()), MPI.LOR):
        return V
    # Equal spaces are shared, since each takes communicators, of which MPICH has only 2,048.
    key = id(V), *comm.allgather(hashlib.sha1(sides.tobytes()).digest())
    space = _cuts.get(key)
    if not comm.allreduce(space is not None, MPI.LAND):
        space = _cuts[key] = _new_cut_space(V, sides)
    return space


def _new_cut_space(V: fem.FunctionSpace, sides: Array) -> fem.FunctionSpace:
    comm, index_map = comm_of(V.mesh), V.dofmap.index_map
    numbers = np.append(np.arange(*index_map.local_range), index_map.ghosts)
    owners = np.append(np.full(index_map.size_local, comm.rank), index_map.owners)
    keys = numbers[V.dofmap.list] << 31 | _with_ghost_cells(V, sides)
    keys, first, places = np.unique(keys, return_index=True, return_inverse=True)
    vertices = V.dofmap.list.ravel()[first]
    owners = owners[vertices]
    # The keys are sorted by their vertices, and so by their owners.
    asked = comm.alltoall(np.split(keys, np.searchsorted(owners, np.arange(1, comm.size))))
    own = np.unique(np.concatenate(asked))
    starts = offsets(np.array(comm.allgather(len(own))))
    if starts[-1] == index_map.size_global:
        return V
    answers = comm.alltoall([starts[comm.rank] + np.searchsorted(own, some) for some in asked])
    dofs, foreign = np.concatenate(answers), owners != comm.rank
    local = np.where(foreign, len(own) + np.cumsum(foreign) - 1, dofs - starts[comm.rank])
    ghosts = dofs[foreign].astype(np.int64), owners[foreign].astype(np.int32)
    dofmap = dolfinx.cpp.fem.DofMap(
        broken_space(V).dofmap.dof_layout,
        dolfinx.cpp.common.IndexMap(V.mesh.comm, len(own), *ghosts, _TAG),
        1,
        dolfinx.cpp.graph.AdjacencyList_int32(
            local[places].reshape(V.dofmap.list.shape).astype(np.int32)
        ),
        1,
    )
    return CutSpace(V, dofmap, np.append((own >> 31) - index_map.local_range[0], vertices[foreign]))


def _with_ghost_cells(V: fem.FunctionSpace, by_corner: Array) -> Array:
    """Integers at the corners of all local cells, from those of the owned ones. Collective."""
    cells = V.mesh.topology.index_map(V.mesh.topology.dim)
    vector = la.vector(cells, by_corner.shape[1])
    vector.array[: by_corner.size] = by_corner.ravel()
    vector.scatter_forward()
    return vector.array.reshape(-1, by_corner.shape[1]).astype(np.int64)


def use_p1() -> str:
    """The cure for what a DG space cannot do, as the start of a sentence."""
    return advice('Make V with ("Lagrange", 1)', 'Set [mesh] element = "P1"')
