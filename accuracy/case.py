"""One operator whose accuracy is to be checked, as plain data."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.spaces import cell_nodes

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

K = nl.kernels
_ELEMENTS: dict[bool | str, tuple[str, int]] = {"DG0": ("DG", 0), "DG1": ("DG", 1)}
type Arrays = tuple[np.ndarray, np.ndarray]


def _scaled(kernel: K.Kernel, factor: float) -> K.Kernel:
    return replace(kernel, sigma=lambda x, y: factor * kernel.sigma(x, y))


def _with_metric(kernel: K.Kernel, metric: list[list[float]]) -> K.Kernel:
    return replace(kernel, metric=K.constant(1, metric=metric).metric)


_NAMES = {
    **{name: getattr(K, name) for name in K.__all__},
    **{
        name: getattr(np, name) for name in ("cos", "dot", "exp", "minimum", "sin", "tanh", "where")
    },
    "inf": math.inf,
    "norm": partial(np.linalg.norm, axis=0),
    "replace": replace,
    "scaled": _scaled,
    "squared": lambda z: (z * z).sum(axis=0),
    "with_metric": _with_metric,
}


def kernel_from(source: str) -> K.Kernel:
    """The kernel of a Python expression, such as `radial(lambda r: exp(-r), 0.3)`."""
    return eval(source, dict(_NAMES))


@dataclass(frozen=True)
class Case:
    """An operator to assemble.

    Attributes:
        source: The kernel, for `kernel_from`.
        twin_source: The same kernel, if there is a way to give it that makes its matrix surer.
        labels: The region of each cell, whose name is that number.
        jumps: The argument `jumps`, or "DG0" or "DG1" for that space.
    """

    description: str
    points: np.ndarray
    cells: np.ndarray
    source: str
    format: str
    tol: float
    twin_source: str | None = None
    exterior: str = "fixed"
    labels: np.ndarray | None = None
    jumps: bool | str = False

    def __str__(self) -> str:
        return f"{self.description}, {self.source}, {self.format}, tol={self.tol:.2g}"

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def kernel(self) -> K.Kernel:
        return kernel_from(self.source)

    @cached_property
    def twin(self) -> K.Kernel:
        return kernel_from(self.twin_source or self.source)

    def space(self) -> fem.FunctionSpace:
        name = ("interval", "triangle", "tetrahedron")[self.dim - 1]
        element = ufl.Mesh(basix.ufl.element("Lagrange", name, 1, shape=(self.dim,)))
        domain = mesh.create_mesh(MPI.COMM_SELF, self.cells.astype(np.int64), element, self.points)
        return fem.functionspace(domain, _ELEMENTS.get(self.jumps, ("Lagrange", 1)))

    def setting(self, V: fem.FunctionSpace) -> dict[str, Any]:
        """The keywords `exterior`, `jumps` and `regions` on the case's space."""
        keywords = {"exterior": self.exterior, "jumps": self.jumps in _ELEMENTS or self.jumps}
        if self.labels is None:
            return keywords | {"regions": None}
        labels = self.labels[V.mesh.topology.original_cell_index]
        regions = {str(k): np.flatnonzero(labels == k) for k in range(labels.max() + 1)}
        return keywords | {"regions": regions}


def arrays_of(domain: nl.Domain | fem.FunctionSpace) -> Arrays:
    geometry = domain.mesh.geometry
    return geometry.x[:, : geometry.dim].copy(), cell_nodes(geometry).copy()
