"""Meshes, spaces and exact solutions for the tests of solutions that jump."""

import itertools
import math

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.spaces import corner_points, from_corners

import numpy as np
from dolfinx import fem, mesh

ELEMENTS = {"P1": ("Lagrange", 1), "DG0": ("DG", 0), "DG1": ("DG", 1)}


def on(domain, element):
    return fem.functionspace(getattr(domain, "mesh", domain), ELEMENTS[element])


def cubes(dim, cells, comm=MPI.COMM_WORLD):
    """The cube (0, 2)^n, with shaken vertices. Each of its unit cubes has these `cells` a side."""
    if dim == 1:
        result = mesh.create_interval(comm, 2 * cells, [0, 2])
    else:
        create = mesh.create_rectangle if dim == 2 else mesh.create_box
        result = create(comm, [dim * [0], dim * [2]], dim * [2 * cells])
    x = result.geometry.x
    shake = 0.2 / cells * np.sin(37 * x.sum(axis=1) + 11 * x[:, 0])
    x[:, :dim] += np.sin(np.pi * x[:, :dim]).round(12) * shake[:, None]
    return result


def in_cubes(V):
    """A region for each unit cube, named by its lower corner."""
    dim = V.mesh.topology.dim
    corners = np.floor(corner_points(V)[:, :, :dim].mean(axis=1))
    return {
        str(cube): np.flatnonzero((corners == cube).all(axis=1))
        for cube in itertools.product((0, 1), repeat=dim)
    }


def form_of_operator(operator):
    """The operator's form, for the functions of `form_on_cubes`."""
    matrix = discretisation_of(operator)
    V, dim = matrix.dofs.space, operator.function_space.mesh.topology.dim
    x, functions = corner_points(V)[:, :, :dim], []
    for cube in itertools.product((0, 1), repeat=dim):
        inside = (np.floor(x.mean(axis=1)) == cube).all(axis=1)[:, None]
        for values in (np.ones(x.shape[:2]), *np.moveaxis(x - cube, 2, 0)):
            functions.append(from_corners(V, values * inside, "u").x.array[matrix.dofs.own])
    products = np.array([matrix @ function for function in functions])
    return V.mesh.comm.allreduce(np.array(functions) @ products.T)


def unit_cube(dim, cells, comm=MPI.COMM_WORLD, **options):
    if dim == 1:
        return nl.meshes.interval(cells, comm=comm, **options)
    return (nl.meshes.rectangle if dim == 2 else nl.meshes.box)(1 / cells, comm=comm, **options)


# All points of the unit cube interact, so −Lu = B u − ∫u, with the volume B of the horizon's ball.
WIDE = nl.kernels.constant(2.0, sigma=0.5)
BALL = {1: 4.0, 2: 4 * math.pi, 3: 32 * math.pi / 3}


def some_points(dim):
    return np.random.default_rng(0).uniform(0.01, 0.99, (dim, 30))
