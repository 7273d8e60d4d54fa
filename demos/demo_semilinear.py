"""(−Δ)^s u + u³ = f in a SNES of your own, from the operator's action and matrix."""

import nonlocal_dolfinx as nl

import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc
from scipy.special import gamma

s = 0.5
domain = nl.meshes.disk(h=0.15, grading=1.5)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
operator = nl.assemble_operator(V, nl.kernels.fractional(s), format="dense")
free = operator.free_dofs

# f is chosen so that u = 2 (1 − |x|²)^s.
x, u, v = ufl.SpatialCoordinate(domain.mesh), fem.Function(V), ufl.TestFunction(V)
exact = 2 * ufl.max_value(1 - ufl.dot(x, x), 0) ** s
f = 2 * 4**s * gamma(1 + s) ** 2 + exact**3
dx = ufl.dx(degree=4)
local_residual, local_slope = fem.form((u**3 - f) * v * dx), fem.form(3 * u**2 * v * dx)


def free_rows(form: fem.Form) -> np.ndarray:
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[free]


def residual(snes: PETSc.SNES, unknowns: PETSc.Vec, result: PETSc.Vec) -> None:
    u.x.array[free] = unknowns.array_r
    u.x.scatter_forward()
    result.array[:] = operator.action(u).x.array[free] + free_rows(local_residual)


def jacobian(snes: PETSc.SNES, unknowns: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat) -> None:
    """The operator, plus the derivative of u³ lumped on the diagonal."""
    operator.mat.copy(matrix)
    diagonal = matrix.getDiagonal()
    diagonal.array[:] += free_rows(local_slope)
    matrix.setDiagonal(diagonal)


unknowns, result = operator.mat.createVecs()
snes = PETSc.SNES().create(operator.mat.comm)
snes.setFunction(residual, result)
snes.setJacobian(jacobian, operator.mat.copy())
snes.ksp.setType("cg")
snes.ksp.pc.setType("jacobi")
snes.setErrorIfNotConverged(True)
snes.solve(None, unknowns)

error = domain.mesh.comm.allreduce(fem.assemble_scalar(fem.form((u - exact) ** 2 * dx))) ** 0.5
if domain.mesh.comm.rank == 0:
    print(f"Newton steps: {snes.its}")
    print(f"L2 error: {error:.5f}")
