"""Whether "auto" takes the quickest format: obstacle problems on many kinds of mesh.

python benchmarks/formats.py [PART OF A CASE'S NAME ...]

Each time is followed by the library's own estimate, in brackets. A format whose estimate is far
above the best is left out.
"""

import sys
from collections.abc import Callable

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly.plans import FORMATS
from nonlocal_dolfinx.assembly.terms import HatJob
from nonlocal_dolfinx.spaces import LocalMesh, Setting, interior_mask
from nonlocal_dolfinx.support.base import Stopwatch, team_of

import numpy as np
from dolfinx import fem

import common

K, meshes = nl.kernels, nl.meshes
HOPELESS = 6  # times the best estimate


def islands(count: int, rings: int, spread: float) -> fem.FunctionSpace:
    """Unit disks, scattered over a square."""
    points, cells = common.ring_arrays(rings)
    sites = np.random.default_rng(0).choice(100, count, replace=False)
    centres = spread / 10 * np.column_stack(divmod(sites, 10))
    return common.space(
        np.vstack([points + centre - centres[0] for centre in centres]),
        np.vstack([cells + k * len(points) for k in range(count)]),
    )


def strip(length: float, degrees: float) -> fem.FunctionSpace:
    """A strip that is eight cells wide, turned about its middle."""
    domain = meshes.rectangle(0.05, (-length / 2, -0.2), (length / 2, 0.2))
    x = domain.mesh.geometry.x
    turned = (x[:, 0] + 1j * x[:, 1]) * np.exp(1j * np.radians(degrees))
    x[:, 0], x[:, 1] = turned.real, turned.imag
    return common.p1(domain)


def line(cells: int, grading: float = 1) -> fem.FunctionSpace:
    return common.p1(meshes.interval(cells, -1, 1, grading=grading))


# By name: the mesh, and the kernels that are tried on it.
CASES: dict[str, tuple[Callable[[], fem.FunctionSpace], list[K.Kernel]]] = {
    "1D uniform": (
        lambda: line(50_000),
        [K.fractional(0.5), K.fractional(0.5, 0.002), K.fractional(0.5, 4e-4), K.constant(0.2)],
    ),
    "1D graded": (lambda: line(50_000, 2), [K.fractional(0.5), K.constant(0.2)]),
    "2D uniform": (
        lambda: common.ring_disk(64),
        [K.fractional(0.5, d) for d in (np.inf, 0.15, 0.06, 0.03)] + [K.constant(0.2)],
    ),
    "2D graded": (
        lambda: common.p1(meshes.disk(0.05, grading=2)),
        [K.fractional(0.5), K.fractional(0.5, 0.2), K.constant(0.2)],
    ),
    "2D thin": (lambda: strip(120, 0), [K.fractional(0.5), K.constant(1.0)]),
    "2D thin and slanted": (lambda: strip(120, 45), [K.fractional(0.5), K.constant(1.0)]),
    "2D scattered": (lambda: islands(8, 23, 30), [K.fractional(0.5), K.fractional(0.5, 0.5)]),
    "2D widely scattered": (lambda: islands(8, 23, 1000), [K.fractional(0.5), K.constant(0.5)]),
    "3D uniform": (
        lambda: common.p1(meshes.ball(0.12)),
        [K.fractional(0.5, d) for d in (np.inf, 0.3, 0.2, 0.1, 0.03)]
        + [K.constant(d) for d in (0.5, 0.15)],
    ),
    "3D graded": (lambda: common.p1(meshes.ball(0.28, grading=2)), [K.fractional(0.5)]),
}


def estimates(V: fem.FunctionSpace, kernel: K.Kernel) -> dict[str, float]:
    team = team_of(V.mesh.comm)
    mesh = LocalMesh(V, interior_mask(V, None), Setting(), team.comm)
    job = HatJob(mesh, kernel, 1e-4, team, Stopwatch(team.comm))
    return {name: entry.seconds(job) for name, entry in FORMATS.items() if entry.seconds}


def compare(name: str, V: fem.FunctionSpace, kernel: K.Kernel) -> None:
    expected, seconds = estimates(V, kernel), {}
    formats = [key for key in expected if expected[key] < HOPELESS * min(expected.values())]
    for format in ("auto", *formats):
        if format in seconds:  # "auto" took it
            continue
        solution, time = common.timed(
            lambda format=format: nl.ObstacleProblem(
                V, kernel, 0.0, common.bump, format=format
            ).solve()
        )
        seconds[solution.operator.format] = time
    chosen = next(iter(seconds))
    cells = [
        f"{seconds[key]:.1f} ({expected[key]:.1f})" if key in seconds else "" for key in expected
    ]
    common.say(
        f"| {name}, {V.dofmap.index_map.size_global:,} | {kernel.family}, {kernel.horizon:g} | "
        f"{' | '.join(cells)} | {chosen} | {seconds[chosen] / min(seconds.values()):.2f} |"
    )


if __name__ == "__main__":
    for format in ("dense", "sparse", "hierarchical", "split"):
        common.warm_up(format)
    common.say(
        "| mesh, vertices | kernel, δ | dense | sparse | hierarchical | split | auto | ratio |"
    )
    for name, (make, kernels) in CASES.items():
        if not sys.argv[1:] or any(part in name for part in sys.argv[1:]):
            V = make()
            for kernel in kernels:
                compare(name, V, kernel)
