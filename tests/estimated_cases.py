"""Problems with every kind of datum, posed from the geometry alone so that any mesh serves."""

import math

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.spaces import corner_points, from_corners

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

from helpers import bump, interpolate, materials, p1, regions_of
from oracles import ball_solution

K = nl.kernels
HALF = K.fractional(0.5)


def true_error(solution, s, tol=1e-6):
    """Against the solution for f = 1 on the unit ball, for which a(u, v) = ∫ v."""
    V = solution.u.function_space
    exact = solution.operator
    if exact.tol > tol:
        exact = nl.assemble_operator(V, K.fractional(s), tol=tol)
    integral = V.mesh.comm.allreduce(fem.assemble_scalar(fem.form(solution.u * ufl.dx)))
    energy = ball_solution(V.mesh.topology.dim, s)[1]
    return math.sqrt(energy - 2 * integral + exact.energy_norm(solution.u) ** 2)


def square(dim, cells, comm=MPI.COMM_WORLD):
    """(−1, 1) to the power `dim`."""
    if dim == 1:
        return mesh.create_interval(comm, cells, (-1, 1))
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    return create(comm, [dim * [-1], dim * [1]], dim * [cells])


def inner(V):
    return regions_of(V, lambda x: np.abs(x).max(axis=0) < 0.5)


def tags(V, dim, where):
    V.mesh.topology.create_connectivity(dim, V.mesh.topology.dim)
    return mesh.meshtags(V.mesh, dim, mesh.locate_entities(V.mesh, dim, where), 7)


def side(V, value):
    dofs = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], -1))
    return fem.dirichletbc(interpolate(V, value), dofs)


def in_space(V, element, function):
    return interpolate(fem.functionspace(V.mesh, element), function)


def parts(V):
    return ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)


def collar(V):
    g, cells = (lambda x: np.sin(3 * x[0]) + x[1] ** 2), inner(V)["a"]
    return nl.LinearProblem(V, K.fractional(0.4, 0.5), 1.0, g=g, interior=cells)


def functions(V):
    """A P2 function, one that jumps, a vector and a constant."""
    dim = V.mesh.topology.dim
    smooth = in_space(V, ("Lagrange", 2), lambda x: x[0] ** 2 - x[1])
    jump = in_space(V, ("DG", 0), lambda x: 1.0 * (x[0] > 0))
    vector = in_space(V, ("Lagrange", 1, (dim,)), lambda x: x[:dim] + 1)
    f = fem.Constant(V.mesh, 3.0) * smooth + 5 * jump + vector[dim - 1] * ufl.exp(parts(V)[2][0])
    return nl.LinearProblem(V, HALF, f)


def mixed_function(V):
    cell = V.mesh.basix_cell()
    elements = [basix.ufl.element("DG", cell, 0), basix.ufl.element("Lagrange", cell, 2)]
    both = fem.Function(fem.functionspace(V.mesh, basix.ufl.mixed_element(elements)))
    both.sub(0).interpolate(lambda x: 1.0 * (x[0] > 0))
    both.sub(1).interpolate(lambda x: x[0] ** 2)
    return nl.LinearProblem(V, HALF, both[0] - 3 * both.sub(1))


def forms(V):
    """A load on marked cells, on a marked side and on an inner line."""
    (u, v, _), dim = parts(V), V.mesh.topology.dim
    dx = ufl.dx(subdomain_data=tags(V, dim, lambda x: x[0] < 1e-9))
    ds = ufl.ds(subdomain_data=tags(V, dim - 1, lambda x: x[0] > 1 - 1e-9))
    dS = ufl.dS(subdomain_data=tags(V, dim - 1, lambda x: np.abs(x[0] - 0.5) < 1e-9))
    f = v * dx(7) + ufl.FacetNormal(V.mesh)[0] * v * ds(7) - 2 * ufl.avg(v) * dS(7)
    return nl.LinearProblem(V, K.fractional(0.8), f, local=u * v * dx(7), exterior="free")


def drift(V):
    u, v, x = parts(V)
    local = 0.1 * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
    velocity = [2 + x[0], 0][: V.mesh.topology.dim]
    return nl.LinearProblem(V, HALF, 1.0, local=local, drift=velocity)


def two_materials(V):
    kernel = materials(K.fractional(0.7, 0.6, 5.0), HALF, K.fractional(0.3))
    f = {"a": interpolate(V, lambda x: 3 + x[0]), "b": lambda x: -x[0]}
    return nl.LinearProblem(V, kernel, f, regions=inner(V))


def with_bcs(V):
    bcs = [side(V, lambda x: 2 + x[1])]
    return nl.LinearProblem(V, K.fractional(0.75), 1.0, exterior="free", bcs=bcs)


def two_obstacles(V):
    lower = interpolate(V, lambda x: -0.2 + 0.1 * x[0])
    return nl.ObstacleProblem(V, HALF, lambda x: 4 * x[0], lower, upper=0.3)


def step_obstacle(V):
    def step(x):
        return np.where(np.abs(x[0]) < 0.3, 0.4 - np.abs(x[1]), -np.inf)

    return nl.ObstacleProblem(V, K.fractional(0.3), 0.0, step, constraint="dual")


def linear(kernel, f=1.0, **options):
    return lambda V: nl.LinearProblem(V, kernel, f, **options)


CASES = {
    "constant": linear(K.constant(0.5)),
    "peridynamic": linear(K.peridynamic(0.1), lambda x: np.sin(3 * x[0])),
    "sum": linear(K.gaussian(0.3) + K.tempered(0.6, 2.0)),
    "sigma": linear(K.fractional(0.5, 0.6, lambda x, y: 2 + np.sin(x[0] + y[0])), tol=1e-3),
    "directional": linear(K.directional(lambda z: np.exp(-9 * ((z - 0.1) ** 2).sum(0))), tol=1e-3),
    "beyond": linear(HALF, g=lambda x: np.cos(2 * x[0]), tol=1e-3),
    "offset": linear(HALF, g=1e4),
    "tiny": linear(HALF, 1e-100),
    "insulated": linear(HALF, lambda x: x[0] ** 3, exterior="free"),
    "integral": lambda V: nl.LinearProblem(
        V, HALF, 1.0, integral=nl.assemble_integral(V, lambda x, y: 3 + x[0] * y[0])
    ),
    "obstacle": lambda V: nl.ObstacleProblem(V, K.fractional(0.75, 0.6), 0.0, bump),
    "penalty": lambda V: nl.PenalizedProblem(V, K.fractional(0.75), 0.0, bump, 0.01),
    **{
        case.__name__: case
        for case in (
            *(collar, functions, mixed_function, forms, drift),
            *(two_materials, with_bcs, two_obstacles, step_obstacle),
        )
    },
}


def distance(solution, problem):
    """From the solution of a `problem` on a finer mesh, in its energy."""
    dofs = problem._equation.dofs
    u, corners = dofs.values_of(problem.solve().u), corner_points(dofs.space)
    if dofs.has_jumps or solution.operator._dofs.has_jumps:  # each corner has its cell's side
        inward = corners.mean(axis=1, keepdims=True) - corners
        near, far = (solution.at((corners + t * inward).reshape(-1, 3).T) for t in (0.01, 0.02))
        coarse = from_corners(dofs.space, (2 * near - far).reshape(corners.shape[:2]), "u").x.array
    else:
        coarse = solution.at(dofs.space.tabulate_dof_coordinates().T)
    x = (u - coarse)[dofs.own]
    return math.sqrt(x @ (problem._equation.system @ x))


def distance_to_finer(case, solution, halvings):
    finer = solution.u.function_space.mesh
    for _ in range(halvings):
        finer.topology.create_entities(1)
        finer = mesh.refine(finer)[0]
    return distance(solution, CASES[case](p1(finer)))
