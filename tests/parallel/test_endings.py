"""Runs that a signal or one rank's error ends: no process stays, and finished steps do."""

import contextlib
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

from helpers import ROOT, environment, run
from launching import python_on

KERNEL = '[kernel]\ntype = "fractional"\ns = 0.5\n'
LINE = f'[mesh]\nshape = "interval"\nn = 50\n{KERNEL}'
HEAT = LINE + '[time]\ninitial = "x*(1-x)"\nend = 1\nsteps = 1e5\n[output]\nfile = "heat.pvd"'
SOLVE = ("-m", "nonlocal_dolfinx", "solve", "a.toml")
SCRIPT = """
import nonlocal_dolfinx as nl
from dolfinx import fem
V = fem.functionspace(nl.meshes.interval(50).mesh, ("Lagrange", 1))
series = nl.TimeSeries("heat.pvd")
times = [k / 1e5 for k in range(100_001)]
for solution in nl.evolve(V, nl.kernels.fractional(0.5), lambda x: x[0] * (1 - x[0]), times):
    series.write(solution)
"""
FAULT = """
import sys
from nonlocal_dolfinx.cli import _main, _solve
from mpi4py import MPI
def fail(*_): raise {}("out of luck")
if MPI.COMM_WORLD.rank == {}: _solve.local_form = fail
sys.exit(_main.main(["solve", "a.toml"]))
"""


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def signalled(folder, command, ranks, sign, number):
    """Send a signal to the first process once the file `sign` has content, and see that all end."""
    (folder / "tmp").mkdir(exist_ok=True)
    job = psutil.Popen(
        [*python_on(ranks), *command],
        cwd=folder,
        env=environment() | {"TMPDIR": str(folder / "tmp")},
        stdin=subprocess.DEVNULL,
        preexec_fn=lambda: [
            signal.signal(n, signal.SIG_DFL) for n in (signal.SIGINT, signal.SIGHUP)
        ],
    )
    processes = [job]
    try:
        sign = folder / sign
        wait_until(lambda: not is_alive(job) or (sign.exists() and sign.stat().st_size), 240)
        assert is_alive(job)
        processes += job.children(recursive=True)
        job.send_signal(number)
        wait_until(lambda: not any(map(is_alive, processes)), 30)
    finally:
        for process in processes + (job.children(recursive=True) if is_alive(job) else []):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
    assert job.wait() != 0


@pytest.mark.slow_except(4)
@pytest.mark.parametrize(
    ("command", "ranks", "number"),
    [
        *((SOLVE, 1, n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGHUP)),
        (SOLVE, 2, signal.SIGINT),
        (("-c", SCRIPT), 2, signal.SIGINT),
    ],
    ids=["INT", "TERM", "KILL", "HUP", "ranks", "script"],
)
def test_the_finished_steps_open(tmp_path, command, ranks, number):
    (tmp_path / "a.toml").write_text(HEAT)
    signalled(tmp_path, command, ranks, "heat_steps/000020.vtu", number)
    read = run(ROOT / "tests" / "results" / "read_series.py", tmp_path / "heat.pvd").stdout
    times, peaks = np.loadtxt(read.splitlines()).T
    if command == SOLVE:
        assert (times[0], peaks[0]) == (0, 0.25)
    assert len(times) >= max(20, len(list(tmp_path.glob("heat_steps/*.vtu"))) - 1)
    times, peaks = times[times > 0], peaks[times > 0]
    np.testing.assert_allclose(times, 1e-5 * np.arange(1, len(times) + 1))
    # (−Δ)^½ of x(1 − x) is 2/π at x = ½.
    np.testing.assert_allclose((0.25 - peaks[:20]) / times[:20], 2 / np.pi, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "number"), [(1, signal.SIGTERM), (1, signal.SIGKILL), (2, signal.SIGINT)]
)
def test_gmsh_ends_with_us(tmp_path, ranks, number):
    (tmp_path / "a.geo").write_text('Printf("begun") > "sign";\nSleep 200;\n')
    (tmp_path / "a.toml").write_text(f'[mesh]\nfile = "a.geo"\n{KERNEL}')
    signalled(tmp_path, SOLVE, ranks, "sign", number)
    assert not list(tmp_path.glob("tmp/*/request.json"))


@pytest.mark.slow
def test_ctrl_c_in_a_solve_that_never_returns_to_python(tmp_path):
    (tmp_path / "a.toml").write_text(LINE + "[problem]\nf = 1")
    options = (
        "-pc_type none -ksp_type richardson -ksp_richardson_scale 1e-12 -ksp_max_it 2000000000"
    )
    command = (*SOLVE, *options.split(), "-ksp_monitor", ":sign")
    signalled(tmp_path, command, 2, "sign", signal.SIGINT)


def test_ctrl_c_that_reaches_a_script_as_another_error(tmp_path):
    """As it does in PETSc's callbacks. The other rank waits in MPI, where Python cannot act."""
    script = """
import pathlib, time, nonlocal_dolfinx
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    MPI.COMM_WORLD.recv()
try:
    time.sleep(1)
    pathlib.Path("sign").write_text("begun")
    time.sleep(200)
except KeyboardInterrupt:
    pass
raise RuntimeError
"""
    signalled(tmp_path, ("-c", script), 2, "sign", signal.SIGINT)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "rank"), [("MemoryError", 1), ("KeyError", 0)])
def test_an_error_on_one_rank_ends_the_command(tmp_path, kind, rank):
    (tmp_path / "a.toml").write_text(LINE)
    result = run("-c", FAULT.format(kind, rank), ranks=2, cwd=tmp_path, check=False, timeout=60)
    assert result.returncode == 1
    assert "out of luck" in result.stderr
    assert f"(on rank {rank})" in result.stderr


@pytest.mark.slow
def test_an_error_on_one_rank_ends_a_script_under_mpi4py(tmp_path):
    script = SCRIPT + "    assert V.mesh.comm.rank == 0, 'out of luck'"
    result = run("-m", "mpi4py", "-c", script, ranks=2, cwd=tmp_path, check=False, timeout=60)
    assert (result.returncode, "out of luck" in result.stderr) == (1, True)


def test_info_under_mpirun():
    assert run("-m", "nonlocal_dolfinx", "info", ranks=2).stdout.count("No problems found") == 1
