"""Random meshes, kernels, formats and tolerances. A seed names a case.

Kernels are drawn as Python source, so that a case can be printed and stored.
"""

import itertools
import math
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import checked_setting
from nonlocal_dolfinx.spaces import read_setting

import numpy as np
from dolfinx import fem
from layers import shaken, sliced, tensor_grid, turned
from numpy.random import Generator

from case import Arrays, Case, arrays_of, kernel_from

K = nl.kernels


def draw(seed: int) -> Case:
    """The case of a seed. Its mesh is about as large as a dense reference allows.

    Of every ten thousand seeds, the third thousand takes the split format, the fourth has free
    boundaries and regions, the fifth a smooth σ(x, y), and the sixth kernels that are not radial.
    The seventh has any but the last of these on meshes from `nl.adapt`. The eighth has parts that
    are weakly joined, and regions that do not interact with the outside. All these have
    `jumps=False`. The ninth has any of them with jumps, or in a DG space. The tenth has thin cells.
    """
    random, kind = np.random.default_rng(seed), seed // 1000 % 10
    if kind == 9:
        return _thin(random)
    return _with_jumps(random) if kind == 8 else _of_kind(random, kind)


def _thin(random: Generator) -> Case:
    """A case with layers of thin cells, whose facets are parallel or nearly so."""
    dim = int(random.choice([2, 3], p=[0.6, 0.4]))
    tol = _between(random, 1e-6 if dim == 2 else 1e-5, 1e-2)
    # Rounding grows like the cube of the aspect ratio, and the reference must stay far below `tol`.
    aspect = _between(random, 3, 2e3 * tol ** (1 / 3))
    side, count = random.integers(*((3, 10), (2, 4))[dim - 2]), random.integers(2, (9, 4)[dim - 2])
    even, layers = np.linspace(0, 1, side + 1), np.geomspace(1 / aspect, 1, count + 1)[:-1] / side
    graded = np.union1d(even, layers)
    shape = _one_of(random, "flat", "one layered side", "all sides layered", "sliced")
    if shape == "sliced":
        points, cells = (
            _by_gmsh(random, dim, side, graded=False) if dim == 2 else shaken(dim * [even], 0.2, 0)
        )
        heights = points[:, -1] - points[:, -1].min()
        points, cells, _ = sliced(points, cells, heights, 0.437 + layers[:2])
    else:
        last = np.arange(side + count) / side / aspect if shape == "flat" else graded
        others = (dim - 1) * [graded if shape.startswith("all") else even]
        share = _one_of(random, 0.0, _between(random, 1e-13, 1e-3), _between(random, 1e-3, 0.1))
        share /= aspect if shape.startswith("all") else 1  # or its cells would turn over
        points, cells = shaken([*others, last], share, random.integers(2**32))
        shape += f", shaken by {share:.0e}"
    if random.random() < 0.5:
        points, shape = turned(points, random.integers(2**32)), f"{shape}, turned"
    unit = _between(random, 1e-4, 1e4) if random.random() < 0.25 else 1.0
    kernel, twin = _kernel(random, dim, unit / side, unit)
    format = str(random.choice(["dense", "sparse", "hierarchical", "auto"]))
    free = dim == 2 and not shape.startswith("flat") and random.random() < 0.3
    exterior, jumps = "free" if free else "fixed", "auto" if dim == 2 else False
    description = f"{dim}D {shape}, {aspect:.0f}:1, {len(points)} vertices, {exterior}, thin cells"
    twin = twin if twin != kernel else None
    return Case(description, unit * points, cells, kernel, format, tol, twin, exterior, None, jumps)


def _with_jumps(random: Generator) -> Case:
    """A case of another kind in which u may jump somewhere."""
    jumps = _one_of(random, "auto", "auto", True, "DG0", "DG1")
    kind = int(random.choice([0, 2, 3, 4, 5, 6, 7], p=[0.25, 0.2, 0.25, 0.08, 0.08, 0.04, 0.1]))
    while True:
        case = replace(_of_kind(random, kind), jumps=jumps)
        V, in_dg = case.space(), jumps in ("DG0", "DG1")
        if case.format == "toeplitz" or (
            in_dg and case.cells.size > (1500, 1500, 700)[case.dim - 1]
        ):
            continue
        keywords = case.setting(V)
        with suppress(ValueError):  # a DG space refuses the kernels that are too singular
            setting = read_setting(V, case.exterior, None, keywords["regions"])
            if checked_setting(V, case.kernel, setting, jumps=keywords["jumps"]).jumps.anywhere:
                return replace(
                    case, description=f"{case.description}, {jumps if in_dg else 'jumps'}"
                )


def _of_kind(random: Generator, kind: int) -> Case:
    if kind == 7:
        return _weakly_joined(random) if random.random() < 0.75 else _insulated(random)
    if adapted := kind == 6:
        kind = int(random.choice([0, 2, 3, 4], p=[0.45, 0.3, 0.2, 0.05]))
    if kind == 5:
        return _not_radial(random)
    if kind > 2:
        return _by_terms(random, smooth=kind == 4, adapted=adapted)
    dim = int(random.choice([1, 2, 3], p=[0.4, 0.54, 0.06]))
    varying = random.random() < (0.35, 0.12, 0.0)[dim - 1]
    format = str(random.choice(["dense", "sparse", "hierarchical"]))
    if not (varying or adapted) and random.random() < 0.1:
        format = "toeplitz"
    if kind == 2:
        varying, format = False, "split"
    tightest = 1e-6 if dim == 3 or (varying and dim == 2) else 1e-8
    tol = _between(random, tightest, 1e-2)

    most = ((800, 500), (800, 150), (100, 0))[dim - 1][varying]
    if dim == 3 or (varying and dim == 2):
        most = round(most * min(3.0, (tol / 1e-3) ** 0.35))  # these grow dear as tol falls
    vertices = _between(random, most / (2.5 if format in ("hierarchical", "split") else 12), most)
    stretch = 6 if dim == 3 or varying else 50  # beyond which they take minutes
    shape, (points, cells) = (
        _adapted(random, dim, vertices)
        if adapted
        else _mesh(random, dim, vertices, stretch, uniform=format == "toeplitz")
    )
    h = float(np.median(np.ptp(points[cells], axis=1).max(axis=1)))

    unit = _between(random, 1e-4, 1e4) if random.random() < 0.25 and not varying else 1.0
    shift = 1e3 * random.normal(size=dim) * (random.random() < 0.08 and "graded" not in shape)
    if varying:
        shift *= 0
        kernel, twin = _varying_kernel(random, points, h)
    else:
        kernel, twin = _kernel(random, dim, unit * h, unit)
        points = unit * (points + shift)
    description = (
        f"{dim}D {shape}, {len(points)} vertices, h={unit * h:.3g}{', shifted' * bool(shift.any())}"
        f"{', σ(x, y)' * varying}"
    )
    return Case(description, points, cells, kernel, format, tol, twin if twin != kernel else None)


def _by_terms(random: Generator, *, smooth: bool, adapted: bool) -> Case:
    """A case with a free exterior, with regions, or with both; with `smooth`, perhaps neither."""
    dim = int(random.choice([1, 2, 3], p=[0.3, 0.58, 0.12]))
    dim = min(dim, 2) if smooth and adapted else dim  # or they take ten minutes
    format = str(
        random.choice(["dense", "sparse", "split", "split", "sparse" if smooth else "hierarchical"])
    )
    tightest = {1: 1e-7, 2: 2e-5, 3: 1e-4}[dim] if smooth else 1e-5 if dim == 3 else 1e-8
    tol = _between(random, tightest, 1e-2)
    most = {
        1: 500,
        2: 120 if smooth else 500,
        3: (12 if smooth else 30) * min(3.0, (tol / 1e-3) ** 0.35),
    }[dim]
    stretch = 6 if dim == 3 or smooth else 50
    vertices = _between(random, most / 5, most)
    shape, (points, cells) = (
        _adapted(random, dim, vertices)
        if adapted
        else _mesh(random, dim, vertices, stretch, uniform=False)
    )
    h = float(np.median(np.ptp(points[cells], axis=1).max(axis=1)))
    unit = _between(random, 1e-4, 1e4) if random.random() < 0.25 and not smooth else 1.0
    exterior = "free" if random.random() < 0.6 else "fixed"

    def piece() -> str:
        if smooth:
            return _smooth_kernel(random, dim, h)
        kernel = _kernel(random, dim, unit * h, unit)[1]
        return f"replace({kernel}, sigma='laplacian')" if kernel_from(kernel).profile else kernel

    kernel, labels, layout = piece(), None, "one body"
    if random.random() < (0.25 if smooth else 1.0 if exterior == "fixed" else 0.55):
        layout, labels = _labels(random, points[cells].mean(axis=1))
        pairs = {}
        alike = (random.random() < 0.5 and not smooth) or dim == 3  # or they take minutes
        for a, b in itertools.combinations_with_replacement(map(str, range(labels.max() + 1)), 2):
            if alike and smooth:
                pairs[a, b] = f"scaled({kernel}, {_between(random, 0.3, 3)})"
            elif alike:
                pairs[a, b] = f"replace({kernel}, sigma={_between(random, 1e-3, 1e3)})"
            else:
                pairs[a, b] = piece()
            if a != b and random.random() < 0.15:
                pairs[a, b] = "None"
        kernel = f"piecewise({{{', '.join(f'{pair}: {text}' for pair, text in pairs.items())}}})"
    description = (
        f"{dim}D {shape}, {len(points)} vertices, h={unit * h:.3g}, {exterior}, "
        f"{'smooth σ' if smooth else 'regions'}, {layout}"
    )
    return Case(description, unit * points, cells, kernel, format, tol, None, exterior, labels)


def _weakly_joined(random: Generator) -> Case:
    """A box with gaps, across which little of the kernel reaches. A neck may bridge each gap."""
    dim = int(random.choice([1, 2, 3], p=[0.35, 0.6, 0.05]))
    tol = _between(random, {1: 1e-6, 2: 1e-6, 3: 1e-3}[dim], 1e-2)
    side = round(_between(random, *{1: (8, 150), 2: (4, 14), 3: (1, 2)}[dim]))
    gap, count = _between(random, 0.1, 0.6) if dim < 3 else 0.5, int(random.choice([2, 2, 3]))
    along = np.concatenate([k * (1 + gap) + np.linspace(0, 1, side + 1) for k in range(count)])
    across = np.linspace(0, random.uniform(0.5, 2), side + 1)
    points, cells = tensor_grid([along, *(dim - 1) * [across]])
    centres = points[cells].mean(axis=1)
    in_gap = centres[:, 0] % (1 + gap) > 1
    layout = str(random.choice(["apart", "apart", "soft between", "necks"][: 3 + (dim == 2)]))
    labels, exterior = None, "free"

    tail = _between(random, 2, 14 if dim < 3 else 8)  # the logarithm of γ's fall across a gap
    kernel = _one_of(
        random,
        f"gaussian({gap / math.sqrt(2 * tail)})",
        f"tempered({_order(random)}, {tail / gap})",
        f"constant({gap * (1 + _between(random, 0.01, 0.5))})",
        f"fractional({_order(random)}, {gap * (1 + _between(random, 0.01, 0.5))})",
        f"gaussian({gap / math.sqrt(2 * tail)}, sigma=lambda x, y: 2 + sin(x[0] + y[0]))",
    )
    if layout == "soft between":
        labels, exterior = in_gap.astype(int), str(random.choice(["free", "fixed"]))
        kernel = kernel.split(", sigma")[0].removesuffix(")") + ", sigma={})"
        stiff, soft = kernel.format(_between(random, 10, 1e4)), kernel.format(1)
        kernel = f"piecewise({{('0', '0'): {stiff}, ('0', '1'): {soft}, ('1', '1'): {soft}}})"
    else:
        kept = ~in_gap | (layout == "necks" and centres[:, -1] < across[1])
        points, cells = _compact(points, cells[kept])
    if layout == "apart" and dim > 1:  # so that corners face each other
        points[:, 1] += random.choice([0, 0.95]) * across[-1] * (points[:, 0] // (1 + gap - 1e-9))
    formats = ["sparse", "split", "split", "dense" if "lambda" in kernel else "hierarchical"]
    unit = _between(random, 1e-2, 1e2) if "lambda" not in kernel and labels is None else 1.0
    kernel = kernel if unit == 1 else f"with_metric({kernel}, {(np.eye(dim) / unit).tolist()})"
    description = f"{dim}D {layout}, {len(points)} vertices, {exterior}, weakly joined"
    format = str(random.choice(formats))
    return Case(description, unit * points, cells, kernel, format, tol, None, exterior, labels)


def _insulated(random: Generator) -> Case:
    """A case with regions and a fixed exterior, with which some regions do not interact."""
    case = _by_terms(random, smooth=False, adapted=False)
    while case.labels is None or case.exterior == "free" or (case.dim == 3 and case.tol < 2e-3):
        case = _by_terms(random, smooth=False, adapted=False)
    names = [k for k in range(case.labels.max() + 1) if k == 0 or random.random() < 0.6]
    pairs = "".join(f"('{k}', 'outside'): None, " for k in names)
    description = case.description.replace(", regions,", ", None outside,")
    return replace(case, description=description, source=case.source.replace("{", "{" + pairs, 1))


def _not_radial(random: Generator) -> Case:
    """A case with a directional kernel, with a metric, or with a sum of two such."""
    dim = int(random.choice([1, 2, 3], p=[0.4, 0.52, 0.08]))
    tol = _between(random, {1: 1e-8, 2: 1e-5, 3: 2e-3}[dim], 1e-2)
    most = {1: 500, 2: 200, 3: 25}[dim]
    shape, (points, cells) = _mesh(random, dim, _between(random, most / 8, most), 4, uniform=False)
    h = float(np.median(np.ptp(points[cells], axis=1).max(axis=1)))
    unit = _between(random, 1e-4, 1e4) if random.random() < 0.25 else 1.0
    terms = []
    for _ in range(1 + (random.random() < 0.2)):
        if random.random() < 0.8:
            terms.append(_directional(random, dim, unit * h, unit))
        else:
            kernel = _kernel(random, dim, unit * h, unit)[0]
            root = np.eye(dim) + random.uniform(-0.3, 0.3, (dim, dim))
            terms.append(f"with_metric({kernel}, {(root @ root.T).tolist()})")
    format = str(
        random.choice(["dense", "sparse", "split", "hierarchical" if dim == 1 else "auto"])
    )
    description = f"{dim}D {shape}, {len(points)} vertices, h={unit * h:.3g}, not radial"
    return Case(description, unit * points, cells, " + ".join(terms), format, tol)


def _directional(random: Generator, dim: int, h: float, size: float) -> str:
    length = _horizon(random, h, size) if dim == 1 else _between(random, h / 2, size + h)
    way, stretch, rates = np.zeros(3), random.uniform(0.6, 1.6, (3, 1)), random.uniform(1, 9, 2)
    way[:dim] = random.normal(size=dim)
    way /= np.linalg.norm(way)
    along = f"dot({way.tolist()}, z)"

    def r(shift: float = 0.0) -> str:
        z = f"(z - {(shift * length * way[:, None]).tolist()})" if shift else "z"
        return f"(norm({stretch.tolist()} * {z}) / {length})"

    # The profile, whether it needs a horizon, and whether it is continuous at zero.
    profile, ends, continuous = _one_of(
        random,
        (f"{along} > 0", True, False),
        (f"1 + {along} / {length}", True, True),
        (f"0.1 + ({along} > {0.7 * length} * {r()})", True, False),
        (f"exp(-4 * {r(0.5)} ** 2)", False, True),
        (f"exp(-where({along} > 0, {rates[0]}, {rates[1]}) * 2 * {r()})", False, True),
        (f"{r(0.3)} < 0.6", False, True),
        (f"(2 + tanh({along} / {length})) / (1 + {r()} ** 2) ** {dim / 2 + 0.4}", False, True),
    )
    horizon = length if ends or random.random() < 0.3 else math.inf
    power = float(random.choice([0, random.uniform(0, 2.95 if continuous else 1.95)])) * (dim == 1)
    return f"directional(lambda z: {profile}, {horizon}, {power})"


def _labels(random: Generator, centres: np.ndarray) -> tuple[str, np.ndarray]:
    """Two or three regions, by the cells' centres."""
    x = (centres - centres.min(axis=0)) / np.ptp(centres, axis=0)
    distance = np.linalg.norm(x - 0.45, axis=1)
    layouts = {
        "halves": x[:, 0] > np.median(x[:, 0]),
        "inclusion": distance < np.quantile(distance, random.uniform(0.03, 0.4)),
        "layers": np.argsort(np.argsort(x.sum(axis=1))) * 3 // len(x),
        "ragged": np.sin(x @ random.uniform(5, 30, x.shape[1])) + random.normal(size=len(x)) / 2
        > 0,
    }
    name = str(random.choice(list(layouts)))
    return name, np.unique(layouts[name], return_inverse=True)[1]


def _smooth_kernel(random: Generator, dim: int, h: float) -> str:
    """A kernel whose σ(x, y) the mesh resolves."""
    horizon, k = _horizon(random, h, 0.5), _between(random, 0.3, min(10, 0.7 / h))
    power = float(random.choice([0, 1, *(2 * [dim + 2 * _order(random)])]))
    # σ, and whether it tends to a constant far away.
    sigma, settles = _one_of(
        random,
        (f"2 + sin({k} * (x[0] + y[0]))", False),
        (f"2 + sin({k} * x[{dim - 1}]) * sin({k} * y[{dim - 1}])", False),
        (f"exp(tanh({k} * (x[0] - 0.4)) + tanh({k} * (y[0] - 0.4)))", False),
        (f"0.5 + exp(-{k**2} * squared(x - y) / 2)", True),
        (f"1 + 5 * exp(-{k**2} * (squared(x - 0.3) + squared(y - 0.3)) / 2)", True),
    )
    if settles and power > dim + 0.5 and random.random() < 0.4:
        horizon = math.inf
    return f"radial(lambda r: 1.0, {horizon}, {power}, lambda x, y: {sigma})"


def _one_of[T](random: Generator, *choices: T) -> T:
    return choices[random.choice(len(choices))]


def _between(random: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(math.exp(random.uniform(math.log(low), math.log(high))))


def _mesh(
    random: Generator, dim: int, vertices: float, stretch: float, *, uniform: bool
) -> tuple[str, Arrays]:
    """A mesh of about unit size with about so many inner vertices."""
    shapes = [
        ["uniform", "graded", "graded inside", "random", "islands", "two scales"],
        ["uniform", "stretched", "strip", "jittered", "graded", "holed", "gmsh", "gmsh graded"],
        ["uniform", "stretched", "jittered", "gmsh"],
    ][dim - 1]
    shape = str(random.choice(shapes[: (1, 3, 2)[dim - 1]] if uniform else shapes))
    if dim == 1:
        return _line(random, shape, round(vertices))
    side = max(2, round(vertices ** (1 / dim))) + 1
    if shape.startswith("gmsh"):
        return shape, _by_gmsh(random, dim, side, graded=shape != "gmsh")
    axes = dim * [np.linspace(0, 1, side + 1)]
    if shape == "stretched":
        aspect = _between(random, 2, stretch)
        shape, axes[-1] = f"stretched {aspect:.0f}:1", axes[-1] / aspect
    elif shape == "strip":
        axes = [np.linspace(0, 1, side**2 // 4 + 3), np.linspace(0, 16 / side**2, 5)]
    elif shape == "graded":
        axes = dim * [axes[0] ** random.uniform(1.3, 2.2)]
    points, cells = tensor_grid(axes)
    if shape in ("jittered", "holed"):
        points += random.uniform(-0.17, 0.17, points.shape) / side
    if shape == "holed" and side > 6:
        cells = cells[np.abs(points[cells].mean(axis=1) - 0.45).max(axis=1) > 0.15]
    return shape, _compact(points, cells)


def _adapted(random: Generator, dim: int, vertices: float) -> tuple[str, Arrays]:
    """A mesh that has gathered at the boundary, or at the tip of an obstacle."""
    s, tip = (
        random.uniform(0.1, 0.9),
        random.uniform(0.1, 0.3, (3, 1)) * (np.arange(3) < dim)[:, None],
    )
    sharpness, comm = random.choice([0, random.uniform(0.1, 0.5)]), MPI.COMM_SELF
    shapes = {
        1: [partial(nl.meshes.interval, 8, -0.5, 0.5)],
        2: [partial(nl.meshes.disk, 0.2, 0.5), partial(nl.meshes.rectangle, 0.25)],
        3: [partial(nl.meshes.ball, 0.3, 0.5), partial(nl.meshes.box, 0.34)],
    }[dim]

    def cusp(x: np.ndarray) -> np.ndarray:
        return 1 - (np.linalg.norm(x - tip, axis=0) / 0.1) ** sharpness

    def solve(domain: nl.Domain) -> nl.Solution:
        V = fem.functionspace(domain.mesh, ("Lagrange", 1))
        f = 0.01 if sharpness else 1.0
        return nl.ObstacleProblem(V, K.fractional(s), f, cusp, tol=1e-2).solve()

    # In 1D each few dofs halve the smallest cell, so the steps are limited too.
    least = {1: 20, 2: 40, 3: 20}[dim]
    steps = nl.adapt(
        solve, random.choice(shapes)(comm=comm), dofs=max(least, round(vertices / 1.5))
    )
    with warnings.catch_warnings(action="ignore"):  # the cusp may reach the boundary
        *_, last = itertools.islice(steps, 18)
    return f"adapted, graded to s={s:.2f}{' and a cusp' * bool(sharpness)}", arrays_of(
        last.u.function_space
    )


def _line(random: Generator, shape: str, count: int) -> tuple[str, Arrays]:
    x, power = np.linspace(0, 1, count + 2), random.uniform(1.5, 4.5)
    if shape == "graded":
        x = x**power
    elif shape == "graded inside":
        x = np.sign(2 * x - 1) * np.abs(2 * x - 1) ** power / 2
    elif shape in ("random", "islands"):
        x = np.cumsum(random.uniform(0.02, 1, len(x))) * 2 / len(x)
    elif shape == "two scales":
        x = np.cumsum(np.where(np.abs(x - 0.4) < 0.2, 10**-power, 1.0)) / (0.6 * len(x))
    points, cells = tensor_grid([x])
    if shape == "islands":
        cells = np.delete(cells, np.s_[count // 3 : count // 2], axis=0)
    return shape, _compact(points, cells)


def _by_gmsh(random: Generator, dim: int, side: int, *, graded: bool) -> Arrays:
    options = {"comm": MPI.COMM_SELF, "grading": 2 if graded else 1}
    h = min((3.0 if graded else 1.0) / side, 0.3)
    if dim == 3:
        domain = nl.meshes.ball(0.8 * h, 0.5, **options)
    elif random.random() < 0.5:
        domain = nl.meshes.disk(h, 0.5, **options)
    else:
        corners = np.array([(0, 0), (1, 0), (1, 1), (0.5, 0.8), (0, 1)])
        domain = nl.meshes.polygon(corners + random.uniform(-0.15, 0.15, (5, 2)), h, **options)
    return arrays_of(domain)


def _compact(points: np.ndarray, cells: np.ndarray) -> Arrays:
    used, numbers = np.unique(cells, return_inverse=True)
    return points[used], numbers.reshape(cells.shape)


def _horizon(random: Generator, h: float, size: float) -> float:
    return _between(random, h / 10 if random.random() < 0.3 else min(2 * h, size), 2 * size)


def _order(random: Generator) -> float:
    return float(
        random.choice([random.uniform(0.05, 0.95), 0.01, 0.5, 0.99], p=[0.7, 0.1, 0.1, 0.1])
    )


def _kernel(random: Generator, dim: int, h: float, size: float) -> tuple[str, str]:
    """A kernel with a constant σ, and its twin."""
    finite, s = _horizon(random, h, size), _order(random)
    horizon, length = finite if random.random() < 0.5 else math.inf, _horizon(random, h, size / 2)
    families = [
        f"fractional({s}, {horizon})",
        f"constant({finite})",
        f"peridynamic({finite})",
        f"gaussian({length}, {max(horizon, length)})",
        f"tempered({s}, {1 / length}, {horizon})",
    ]
    if random.random() < 0.65:
        kernel = families[random.choice(5, p=[0.4, 0.12, 0.12, 0.14, 0.22])]
        return kernel, kernel
    profile, breaks = _profile(random, finite, h, rough=True)
    power = float(random.choice([0, 0, 1, random.uniform(-4, dim + 1.9)]))
    arguments = f"lambda r: {profile}, {finite}, {power}"
    return f"radial({arguments})", f"radial({arguments}, breaks={breaks})"


def _profile(
    random: Generator, horizon: float, h: float, *, rough: bool
) -> tuple[str, list[float]]:
    """A formula in the distance r, and the radii at which something happens."""
    at, height = horizon * random.uniform(0.15, 0.9), _between(random, 1, 100)
    thin, wide = at * _between(random, 2e-3, 0.2), max(at * _between(random, 0.02, 0.5), h / 2)
    smooth: list[tuple[str, list[float]]] = [
        ("1 + 0 * r", []),
        (f"1.001 - r / {horizon}", []),
        (f"1.001 + cos(2 * r / {wide})", []),
        (f"1 + {height} * exp(-(((r - {at}) / {wide}) ** 2))", [at]),
    ]
    others = [
        (f"1 + cos(30 * r / {at})", []),
        (f"1 + {height} * (r < {at})", [at]),
        (f"1.0 * (r > {at})", [at]),
        (f"minimum({at}, r)", [at]),
        (f"1 + {height} * (abs(r - {at}) < {thin / 2})", [at - thin / 2, at + thin / 2]),
    ]
    return _one_of(random, *smooth, *others * rough)


def _varying_kernel(random: Generator, points: np.ndarray, h: float) -> tuple[str, str | None]:
    """A kernel with σ(x, y). One of the distance alone has a twin that takes the facet formula."""
    dim, horizon = points.shape[1], _horizon(random, h, 0.5)
    power = float(random.choice([0, 1, *(2 * [dim + 2 * _order(random)])]))
    k, contrast = _between(random, 1, min(20, 1 / h)), _between(random, 1e-6, 1e6)
    first, second = points[random.integers(len(points), size=2), :, None].tolist()
    width = max(_between(random, h, 0.2 + h), 0.01)

    def spot(x: str, centre: list[list[float]]) -> str:
        return f"exp(-squared({x}[:{dim}] - {centre}) / {width**2})"

    def material(x: str) -> str:
        return f"where(({x}[0] - {first[0][0]}) * ({x}[0] - {second[0][0]}) < 0, {contrast}, 1.0)"

    def slope(x: str) -> str:
        return f"exp(3 * tanh({k} * ({x}[0] - {first[0][0]})))"

    link = f"{spot('x', first)} * {spot('y', second)} + {spot('y', first)} * {spot('x', second)}"
    # σ, and whether it tends to a constant far away.
    choices = [
        (f"2 + sin({k} * (x[0] + y[0]))", False),
        (f"2 + sin({k} * x[{dim - 1}]) * sin({k} * y[{dim - 1}])", False),
        (f"1 + 30 * {spot('((x + y) / 2)', first)}", False),
        (f"{slope('x')} * {slope('y')}", False),
        (f"1 + 100 * ({link})", True),
    ]
    on_facets = dim == 1 or len(np.unique(points[:, 0])) <= len(points) / 4
    if on_facets:
        choices.append((f"{material('x')} + {material('y')}", True))
        choices.append((f"1 / (1 / {material('x')} + 1 / {material('y')})", True))
    (sigma, settles), twin = _one_of(random, *choices, *2 * [("", False)]), None
    if not sigma:
        profile = f"lambda r: {_profile(random, horizon, h, rough=False)[0]}"
        sigma, twin = f"({profile})(norm(x - y))", f"radial({profile}, {horizon}, {power})"
    elif settles and power > dim + 0.5 and dim == 1 and random.random() < 0.5:
        horizon = math.inf
    return f"radial(lambda r: 1.0, {horizon}, {power}, lambda x, y: {sigma})", twin
