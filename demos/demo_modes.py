"""The first modes of (−Δ)^½ on the L-shape."""

from pathlib import Path

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure

domain = nl.meshes.lshape(h=0.12, grading=1.5)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
values, modes = nl.eigenpairs(V, nl.kernels.fractional(s=0.5), 6)

# Every rank sends its cells, with their own copies of the corners, for one picture.
corners = V.dofmap.list.ravel()
local = np.column_stack([V.tabulate_dof_coordinates()[:, :2], *(mode.x.array for mode in modes)])
parts = domain.mesh.comm.gather(local[corners])
if domain.mesh.comm.rank == 0:
    x, y, *fields = np.vstack(parts).T
    figure = Figure((9, 6), layout="constrained")
    for k, (axes, field) in enumerate(zip(figure.subplots(2, 3).flat, fields, strict=True)):
        print(f"eigenvalue {k + 1}: {values[k]:.4f}")
        triangles, peak = np.arange(len(x)).reshape(-1, 3), field.max()
        axes.tripcolor(x, y, triangles, field, shading="gouraud", cmap="RdBu_r", clim=(-peak, peak))
        axes.set(title=f"λ = {values[k]:.3f}", aspect="equal")
        axes.axis("off")
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/modes.png", dpi=80, metadata={"Software": "Written by nonlocal-dolfinx"})
