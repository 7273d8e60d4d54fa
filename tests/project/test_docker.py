"""What the Docker image relies on, as far as it can be checked without one."""

import pytest

from helpers import ROOT, run

SCRIPT = f"""
import runpy, sys
import nonlocal_dolfinx as nl
from numba.core.dispatcher import Dispatcher
from helpers import p1

def signatures():
    return {{
        name: len(value.signatures)
        for module_name, module in list(sys.modules.items())
        if module_name.startswith("nonlocal_dolfinx")
        for name, value in vars(module).items()
        if isinstance(value, Dispatcher) and not value.targetoptions.get("no_cpython_wrapper")
    }}

runpy.run_path({str(ROOT / "docker" / "warm_cache.py")!r})
warm = signatures()
assert len(warm) > 10 and all(warm.values()), warm
runpy.run_path({str(ROOT / "demos" / "demo_materials.py")!r})
for format in ("dense", "sparse", "hierarchical", "split", "toeplitz"):
    V = p1(nl.meshes.box(1, upper=(7, 2, 2)))
    nl.ObstacleProblem(V, nl.kernels.fractional(0.5), -1.0, -0.1, format=format, tol=1e-2).solve()
assert signatures() == warm, signatures().items() - warm.items()
"""


@pytest.mark.slow
def test_the_warm_up_leaves_nothing_to_compile(tmp_path):
    assert run("-c", SCRIPT, cwd=tmp_path).returncode == 0
