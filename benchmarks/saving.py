"""Loading a 3D operator, compared with assembling it.

OMP_NUM_THREADS=1 python benchmarks/saving.py

The time of loading includes making the mesh; that of assembly does not. The file was just written,
so the system may have it in memory.
"""

import tempfile
from functools import partial
from pathlib import Path

import nonlocal_dolfinx as nl

import common

CASES = (
    ("sparse", "s = ½, δ = 0.3", nl.kernels.fractional(0.5, 0.3), 1_000),
    ("split", "s = ½, δ = ∞", nl.kernels.fractional(0.5), 2_000),
    ("split", "Gaussian of width 0.3", nl.kernels.gaussian(0.3), 15_000),
)

with tempfile.TemporaryDirectory() as folder:
    path = Path(common.comm.bcast(folder), "operator.h5")
    common.header("format", "kernel", "dofs", "file, MB", "assembly, seconds", "load, seconds")
    for format, name, kernel, dofs in CASES:
        nl.assemble_operator(common.p1(nl.meshes.box(1 / 4)), kernel, format=format).save(path)
        nl.load(path)  # compiles
        operator, assembly = common.timed(
            partial(nl.assemble_operator, common.ball_of(dofs), kernel, format=format)
        )
        operator.save(path)
        loading = common.timed(partial(nl.load, path))[1]
        size = f"{common.free_dof_count(operator):,}", f"{path.stat().st_size / 1e6:.0f}"
        common.row(format, name, *size, f"{assembly:.1f}", f"{loading:.2f}")
