"""Memory limits, CPU quotas and bound threads."""

import os

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.support.base import Team, _machine

import pytest

from helpers import p1, run

MB = 10**6


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Make up /proc/self and a tree of groups, which is mounted at an unusual place."""

    def make(membership, mount, files, root="/"):
        files = {f"a tree/{name}": text for name, text in files.items()}
        files |= {
            "cgroup": membership,
            "mountinfo": f"36 32 0:33 {root} {tmp_path}/a\\040tree rw shared:9 - {mount}\n",
        }
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(_machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(_machine, "_CGROUPS", tmp_path / "none")
    return make


def test_a_limit_on_an_ancestor(cgroups):
    files = {
        "slurm/memory.max": 900 * MB,
        "slurm/memory.current": 400 * MB,
        "slurm/job/memory.max": 500 * MB,
        "slurm/job/memory.current": 400 * MB,
        "slurm/job/memory.stat": f"anon 1\nactive_file {20 * MB}\ninactive_file {30 * MB}",
        "slurm/job/task/memory.max": "max",
        "slurm/other/memory.max": 1,
    }
    cgroups("0::/slurm/job/task", "cgroup2 cgroup2 rw", files)
    assert _machine.available_memory() == 150 * MB
    V = p1(nl.meshes.interval(5001))
    with pytest.raises(MemoryError, match=r"0\.2 GB.*0\.15 GB.*job's memory limit"):
        nl.assemble_operator(V, nl.kernels.fractional(0.5), format="dense")


def test_version_1_in_a_container(cgroups):
    files = {
        "memory.limit_in_bytes": 2**63 - 4096,
        "job/memory.limit_in_bytes": 300 * MB,
        "job/memory.usage_in_bytes": 200 * MB,
        "job/memory.stat": f"inactive_file 5\ntotal_inactive_file {50 * MB}",
    }
    cgroups("4:memory:/docker/x/job\n1:cpu:/\n0::/", "cgroup cgroup rw,memory", files, "/docker/x")
    assert _machine.available_memory() == 150 * MB


@pytest.mark.parametrize(
    ("membership", "mount", "files", "threads"),
    [
        ("0::/a/b", "cgroup2 none rw", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 1"}, 3),
        ("0::/", "cgroup2 none rw", {"cpu.max": "20000 100000"}, 1),
        *(
            (
                "2:cpu,cpuacct:/a",
                "cgroup none rw,cpu,cpuacct",
                {"a/cpu.cfs_quota_us": quota, "a/cpu.cfs_period_us": 50000},
                threads,
            )
            for quota, threads in ((200000, 4), (-1, 64))
        ),
    ],
)
def test_a_cpu_quota_limits_the_threads(cgroups, monkeypatch, membership, mount, files, threads):
    cgroups(membership, mount, files)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)))
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    assert Team(MPI.COMM_SELF).threads == threads


def test_ulimit():
    script = """
import resource, psutil
from nonlocal_dolfinx.support.base import available_memory
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, -1))
print(available_memory())
"""
    assert float(run("-c", script).stdout) == pytest.approx(1e8, rel=0.05)


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("variable", ["OMP_PROC_BIND=true", "OMP_PLACES=threads"])
@pytest.mark.parametrize("given", [slice(None), slice(-1, None)], ids=["all", "taskset"])
def test_threads_get_the_cores_that_the_process_was_given(monkeypatch, variable, given):
    cores = sorted(os.sched_getaffinity(0))[given]
    script = f"""
import os
os.sched_setaffinity(0, {cores})
import gmsh  # which loads OpenMP
from nonlocal_dolfinx.support.base._parallel import MPI, team_of
team = team_of(MPI.COMM_WORLD)
print(*team.map(lambda _: sorted(os.sched_getaffinity(0)), range(2)))
"""
    monkeypatch.setenv(*variable.split("="))
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert run("-c", script).stdout == f"{cores} {cores}\n"
