"""How much memory and how many cores this process may use.

Several ranks can share one limit, such as a node's memory. So each limit has a key, which is the
same on all ranks of a node that share it.
"""

import contextlib
import ctypes
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil
from threadpoolctl import ThreadpoolController

type Limits = dict[str, float]

_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")
_OPENMP_BINDING = ("OMP_PROC_BIND", "OMP_PLACES")


def available_memory() -> float:
    """The bytes that this process can still get."""
    return min(memory_limits().values())


def memory_limits() -> Limits:
    """The bytes left on the node, in each control group around this process, and under `ulimit`."""
    limits, own = {"node": float(psutil.virtual_memory().available)}, psutil.Process().memory_info()
    for group in _control_groups("memory"):
        stat = _table(group / "memory.stat")
        caps = _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
        if caps:
            # Version 1 also tells the limit of ancestors that a container hides.
            cap = min(*caps, stat.get("hierarchical_memory_limit", caps[0]))
            used = _numbers(group, "memory.current", "memory.usage_in_bytes") or [own.rss]
            cache = sum(
                stat.get(f"total_{kind}", stat.get(kind, 0))
                for kind in ("active_file", "inactive_file", "slab_reclaimable")
            )
            limits[str(group)] = max(0, cap - max(0, used[0] - cache))
    for kind, taken in (
        (resource.RLIMIT_AS, own.vms),
        (resource.RLIMIT_DATA, getattr(own, "data", 0)),
    ):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits[f"ulimit {kind} of {os.getpid()}"] = max(0, cap - taken)
    return limits


def cpu_quotas() -> Limits:
    """The cores' worth of time that each control group around this process allows."""
    quotas = {}
    for group in _control_groups("cpu"):
        share = _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(share) == 2 and all(share):  # "max" and -1 mean no quota, and are no numbers here
            quotas[str(group)] = share[0] / share[1]
    return quotas


def own_cores() -> set[int]:
    """The cores that mpirun, Slurm or taskset gave this process.

    Asked to bind threads, an OpenMP library binds the main thread to its first place as it loads.
    Our threads are not OpenMP's, and would all inherit that place; so that binding is undone.
    """
    if not hasattr(os, "sched_getaffinity"):
        return set(range(os.cpu_count() or 1))
    cores = os.sched_getaffinity(0)
    if any(name in os.environ for name in _OPENMP_BINDING):
        for library in ThreadpoolController().select(user_api="openmp").info():
            with contextlib.suppress(AttributeError, OSError):  # no places before OpenMP 4.5
                places = _openmp_places(ctypes.CDLL(library["filepath"]))
                if places and os.sched_getaffinity(0) == places[0]:
                    os.sched_setaffinity(0, set().union(*places))
                    cores = os.sched_getaffinity(0)
    return cores


def _openmp_places(library: ctypes.CDLL) -> list[set[int]]:
    """The cores of each OpenMP place: only ones that the process had when the library started."""
    places = []
    for place in range(library.omp_get_num_places()):
        cores = (ctypes.c_int * library.omp_get_place_num_procs(place))()
        library.omp_get_place_proc_ids(place, cores)
        places.append(set(cores))
    return places


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its ancestors, in versions 1 and 2."""
    for controllers, name in re.findall(r"^\d+:([^:]*):(.*)$", _text(_PROCESS / "cgroup"), re.M):
        if controllers and controller not in controllers.split(","):
            continue
        group = PurePosixPath(name)
        for root, folder in _mounts(controller if controllers else ""):
            inside = group.is_relative_to(root) and ".." not in group.relative_to(root).parts
            relative = group.relative_to(root) if inside else PurePosixPath()
            yield from (folder / part for part in (relative, *relative.parents))


def _mounts(controller: str) -> set[tuple[str, Path]]:
    """(group, folder) for each mount of a controller of version 1, or with "" of version 2."""
    mounts = {("/", _CGROUPS / controller)}
    for root, folder, kind, options in re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _text(_PROCESS / "mountinfo"), re.M
    ):
        if controller in options.split(",") if controller else kind == "cgroup2":
            mounts.add((_unescaped(root), Path(_unescaped(folder))))
    return mounts


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _numbers(group: Path, *names: str) -> list[int]:
    return [int(word) for name in names for word in _text(group / name).split() if word.isdigit()]


def _table(file: Path) -> dict[str, int]:
    return {key: int(value) for key, value in re.findall(r"^(\w+) (\d+)$", _text(file), re.M)}


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
