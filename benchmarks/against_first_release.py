"""Large obstacle problems on two ranks, by this version and by the first release, side by side.

python benchmarks/against_first_release.py [DOFS ...]

DOFS picks some of the `CASES`. All take over half an hour, mostly for the first release. That one
could not hold the largest cases with a horizon, so they are compared with its infinite horizon.
"""

import json
import sys

import nonlocal_dolfinx as nl

import common

K = nl.kernels
KERNELS = {
    "s = ½, δ = ∞": K.fractional(0.5),
    "s = ½, δ = 0.2": K.fractional(0.5, 0.2),
    "s = ½, δ = 0.3": K.fractional(0.5, 0.3),
    "constant, δ = 0.2": K.constant(0.2),
}
ON_DISKS = ["s = ½, δ = ∞", "s = ½, δ = 0.2", "constant, δ = 0.2"]
# The shape, its dofs, and the kernels. The first release takes only the first kernel.
CASES = [
    ("disk", 100_000, ON_DISKS),
    ("disk", 251_001, ["s = ½, δ = 0.2"]),
    ("disk", 1_000_000, ON_DISKS),
    ("ball", 100_650, ["s = ½, δ = ∞", "s = ½, δ = 0.3"]),
]


def measure(shape: str, dofs: str, kernel: str, warm_format: str) -> None:
    common.warm_up(warm_format)
    make, tol = (common.disk_of, 1e-4) if shape == "disk" else (common.ball_of, 1e-3)
    V = make(int(dofs))
    solution, seconds = common.timed(
        lambda: nl.ObstacleProblem(V, KERNELS[kernel], 0.0, common.bump, tol=tol).solve()
    )
    operator = solution.operator
    facts = {
        "dofs": common.comm.allreduce(len(operator.free_dofs)),
        "format": operator.format,
        "seconds": seconds,
        "matrix": operator.nbytes / 1e6,
        "peak": common.peak_megabytes(),
        "steps": f"{solution.iterations} / {solution.linear_iterations}",
        "energy": operator.energy_norm(solution.u),
        "timings": solution.timings,
    }
    common.say(json.dumps(facts))


def run(shape: str, dofs: int, kernel: str, old: dict[str, str] | None = None) -> dict:
    arguments = "measure", shape, dofs, kernel, "hierarchical" if old else "split"
    return json.loads(common.in_fresh_process(*arguments, ranks=2, **(old or {})))


def row(shape: str, kernel: str, version: str, facts: dict, old_seconds: float) -> None:
    print(
        f"| {shape} | {facts['dofs']:,} | {kernel} | {version} | {facts['seconds']:.1f} | "
        f"{old_seconds / facts['seconds']:.1f} | {facts['matrix']:,.0f} | {facts['peak']:,.0f} | "
        f"{facts['steps']} |"
    )
    phases = ", ".join(f"{name} {time:.1f}" for name, time in facts["timings"].items())
    print(f"    {facts['format']}, energy norm {facts['energy']:.7f}; {phases}", flush=True)


if sys.argv[1:2] == ["measure"]:
    measure(*sys.argv[2:])
else:
    print(
        "| mesh | dofs | kernel | version | seconds "
        "| times faster | matrix, MB | peak, MB | steps |"
    )
    with common.first_release() as environment:
        for shape, dofs, kernels in CASES:
            if str(dofs) in (sys.argv[1:] or [str(dofs)]):
                old = run(shape, dofs, kernels[0], environment)
                row(shape, kernels[0], common.FIRST_RELEASE, old, old["seconds"])
                for kernel in kernels:
                    row(shape, kernel, "this", run(shape, dofs, kernel), old["seconds"])
