"""What one rank holds and sends as ranks are added, and the speed-up of assembly.

python benchmarks/ranks.py
"""

import sys

import nonlocal_dolfinx as nl

import numpy as np

import common

if sys.argv[1:]:
    common.warm_up("hierarchical")
    V = common.ring_disk(90)
    operator, seconds = common.timed(
        lambda: nl.assemble_operator(V, nl.kernels.fractional(0.5), format="hierarchical")
    )
    matrix = operator.mat.getPythonContext().product
    held, sent = np.transpose(common.comm.allgather((matrix.nbytes, matrix.bytes_sent)))
    common.say(
        f"| {common.comm.size} | {seconds:.1f} | {held.mean() / 1e6:.1f} | {held.max() / 1e6:.1f} "
        f"| {sent.max() / 1e3:.0f} |"
    )
else:
    print("| ranks | assembly, s | mean held, MB | most held, MB | most sent in a product, kB |")
    for ranks in (1, 2, 4, 8):
        print(common.in_fresh_process("measure", ranks=ranks, OMP_NUM_THREADS="1"), flush=True)
    data = np.ones(50_000_000)
    read = min(common.timed(lambda: data @ data)[1] for _ in range(5))
    print(f"Reading memory with all cores: {data.nbytes / read / 1e9:.1f} GB/s")
