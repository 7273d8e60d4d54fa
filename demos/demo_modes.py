"""The first eigenvalues μ of (−Δ)^½ on the L-shape, and their modes."""

from pathlib import Path

import nonlocal_dolfinx as nl

from dolfinx import fem
from matplotlib.figure import Figure

domain = nl.meshes.lshape(h=0.12, grading=1.5)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
values, modes = nl.eigenpairs(V, nl.kernels.fractional(s=0.5), 6)

figure = Figure((10, 5.6), layout="constrained")
for k, axes in enumerate(figure.subplots(2, 3).flat):
    nl.plot(modes[k], ax=axes)
    for bands in axes.collections:  # zero is white in every panel
        bands.set(cmap="RdBu_r", clim=(-bands.levels[-1], bands.levels[-1]))
    axes.set_title(rf"$\mu_{k + 1} = {values[k]:.3f}$", parse_math=True)
    axes.axis("off")
if domain.mesh.comm.rank == 0:
    for k, value in enumerate(values, start=1):
        print(f"eigenvalue {k}: {value:.4f}")
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/modes.png", dpi=110, metadata={"Software": "Written by nonlocal-dolfinx"})
