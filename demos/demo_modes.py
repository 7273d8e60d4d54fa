"""The first modes of (−Δ)^½ on the L-shape."""

from pathlib import Path

import nonlocal_dolfinx as nl

from dolfinx import fem
from matplotlib.figure import Figure

domain = nl.meshes.lshape(h=0.12, grading=1.5)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
values, modes = nl.eigenpairs(V, nl.kernels.fractional(s=0.5), 6)

figure = Figure((10, 5.6), layout="constrained")
for axes, mode, value in zip(figure.subplots(2, 3).flat, modes, values, strict=True):
    nl.plot(mode, ax=axes)
    for bands in axes.collections:  # the same colours for all, though the first has one sign
        bands.set(cmap="RdBu_r", clim=(-bands.levels[-1], bands.levels[-1]))
    axes.set_title(f"λ = {value:.3f}")
    axes.axis("off")
if domain.mesh.comm.rank == 0:
    for k, value in enumerate(values, start=1):
        print(f"eigenvalue {k}: {value:.4f}")
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/modes.png", dpi=110, metadata={"Software": "Written by nonlocal-dolfinx"})
