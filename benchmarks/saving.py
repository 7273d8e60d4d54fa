"""Loading a 3D operator against assembling it. The target is a factor of 10.

python benchmarks/saving.py
mpirun -n 2 python benchmarks/saving.py

The time of loading includes making the mesh; that of assembly does not. The file was just written,
so the system may have it in memory.
"""

import tempfile
from functools import partial
from pathlib import Path

import nonlocal_dolfinx as nl

import common

HALF, SHORT = nl.kernels.fractional(0.5), nl.kernels.fractional(0.5, 0.3)
CASES = (
    ("dense", HALF, partial(common.ball_of, 1_000)),
    ("sparse", SHORT, partial(common.ball_of, 1_000)),
    ("hierarchical", HALF, partial(common.ball_of, 2_000)),
    ("split", HALF, partial(common.ball_of, 2_000)),
    ("split", HALF, partial(common.ball_of, 15_000)),
    ("split", nl.kernels.gaussian(0.3), partial(common.ball_of, 15_000)),
    ("toeplitz", HALF, lambda: common.p1(nl.meshes.box(1 / 32))),
)

with tempfile.TemporaryDirectory() as folder:
    path = Path(common.comm.bcast(folder), "operator.h5")
    common.say(
        "| format | kernel | dofs | MB | assembly, seconds | save | load | assembly over load |"
    )
    for format, kernel, make in CASES:
        nl.assemble_operator(common.p1(nl.meshes.box(1 / 4)), kernel, format=format).save(path)
        nl.load(path)  # all loops are compiled by now
        operator, assembly = common.timed(
            partial(nl.assemble_operator, make(), kernel, format=format)
        )
        saving = common.timed(partial(operator.save, path))[1]
        loading = common.timed(partial(nl.load, path))[1]
        common.say(
            f"| {format} | {kernel.family}, δ = {kernel.horizon:g} | {operator.mat.size[0]:,} | "
            f"{path.stat().st_size / 1e6:.0f} | {assembly:.1f} | {saving:.2f} | {loading:.2f} | "
            f"{assembly / loading:.3g} |"
        )
