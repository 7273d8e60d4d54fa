"""A rank on each of two hosts, which are namespaces of this machine."""

import json
import os
import shutil
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest

from helpers import environment

SOLVE = """
import json, socket
import nonlocal_dolfinx as nl
import pytest
from mpi4py import MPI
from helpers import bump, p1

world, kernel, found = MPI.COMM_WORLD, nl.kernels.fractional(0.75, 0.3), {}
found["hosts"] = world.allgather(socket.gethostname())
spaces = [p1(nl.meshes.disk(0.1, comm=comm)) for comm in (world, MPI.COMM_SELF)]
for format in ("dense", "sparse", "hierarchical", "split"):
    shared, alone = (
        nl.ObstacleProblem(V, kernel, 0.0, bump, format=format).solve() for V in spaces
    )
    found[format] = [one.at([0.5, 0]) for one in (shared, alone)]
for name in ("u.vtu", "u.xdmf", "u.bp", "scratch/u.vtu"):
    shared.write(name)
shared.save("saved.h5")
found["loaded"] = nl.load("saved.h5").at([0.5, 0])
with pytest.raises(OSError, match="not all ranks see its folder"):
    shared.write("scratch/u.bp")
shared.save("scratch/saved.h5")
with pytest.raises(OSError, match="folder that all ranks see"):
    nl.load("scratch/saved.h5")
if world.rank == 0:
    print(json.dumps(found))
"""


@cache
def has_namespaces():
    if not (shutil.which("ip") and shutil.which("unshare")):
        return False
    command = ["unshare", "--mount", "--net", "ip", "link", "add", "type", "veth"]
    return subprocess.run(command, capture_output=True).returncode == 0


def on_two_hosts(folder, code, **variables):
    if not has_namespaces():
        pytest.skip("needs root, Linux and iproute2")
    (folder / "scratch").mkdir()
    (folder / "script.py").write_text(code)
    script = Path(__file__).with_name("two_hosts.sh")
    with subprocess.Popen(
        ["sh", script, folder / "scratch", sys.executable, "script.py"],
        cwd=folder,
        env=environment() | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as job:
        try:
            return job.communicate(timeout=240)
        except subprocess.TimeoutExpired:
            os.killpg(job.pid, signal.SIGKILL)
            raise


def test_solving_writing_and_saving(tmp_path):
    printed, errors = on_two_hosts(tmp_path, SOLVE)
    assert printed, errors
    found = json.loads(printed)
    assert found.pop("hosts") == ["first", "second"]
    assert found.pop("loaded") == pytest.approx(found["split"][0], rel=1e-12)
    np.testing.assert_allclose(*np.transpose([*found.values()]), rtol=1e-8)
    assert meshio.read(tmp_path / "u.vtu").point_data["u"].max() == pytest.approx(0.5, abs=0.02)
    assert len(list(tmp_path.glob("u.bp/data.*"))) == 2


@pytest.mark.skipif("ch4:ucx" not in MPI.Get_library_version(), reason="for MPICH with UCX")
def test_a_network_that_loses_messages_is_refused(tmp_path):
    """An MPICH that has mended this must get as far as a solution instead."""
    printed, errors = on_two_hosts(tmp_path, SOLVE, MPIR_CVAR_CH4_NETMOD="ucx")
    assert '"loaded"' in printed or errors.count("Set MPIR_CVAR_CH4_NETMOD=ofi") == 2
