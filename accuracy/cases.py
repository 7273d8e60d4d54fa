"""Random meshes, kernels, formats and tolerances. A seed names a case."""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import nonlocal_dolfinx as nl

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.random import Generator

K = nl.kernels
type Arrays = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Case:
    """An operator to assemble. `twin` is the same kernel, given so that its matrix is surer.

    `labels` has the region of each cell, whose name is that number.
    """

    description: str
    points: np.ndarray
    cells: np.ndarray
    kernel: K.Kernel
    twin: K.Kernel
    format: str
    tol: float
    exterior: str = "fixed"
    labels: np.ndarray | None = None

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    def space(self) -> fem.FunctionSpace:
        name = ("interval", "triangle", "tetrahedron")[self.dim - 1]
        element = ufl.Mesh(basix.ufl.element("Lagrange", name, 1, shape=(self.dim,)))
        domain = mesh.create_mesh(MPI.COMM_SELF, self.cells.astype(np.int64), element, self.points)
        return fem.functionspace(domain, ("Lagrange", 1))

    def setting(self, V: fem.FunctionSpace) -> dict[str, Any]:
        """The keywords `exterior` and `regions` on the case's space."""
        if self.labels is None:
            return {"exterior": self.exterior, "regions": None}
        labels = self.labels[V.mesh.topology.original_cell_index]
        regions = {str(k): np.flatnonzero(labels == k) for k in range(labels.max() + 1)}
        return {"exterior": self.exterior, "regions": regions}


def draw(seed: int) -> Case:
    """The case of a seed. Its mesh is about as large as a dense reference allows.

    Of every seven thousand seeds, the third thousand takes the split format, the fourth has free
    boundaries and regions, the fifth a smooth σ(x, y), and the sixth kernels that are not radial.
    The seventh has any but the last of these on meshes from `nl.adapt`.
    """
    random, kind = np.random.default_rng(seed), seed // 1000 % 7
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
        name, kernel, twin = _varying_kernel(random, points, h)
    else:
        name, kernel, twin = _kernel(random, dim, unit * h, unit)
        points = unit * (points + shift)
    description = (
        f"{dim}D {shape}, {len(points)} vertices, h={unit * h:.3g}{', shifted' * bool(shift.any())}"
        f", {name}, {format}, tol={tol:.2g}"
    )
    return Case(description, points, cells, kernel, twin, format, tol)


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

    def piece() -> tuple[str, K.Kernel]:
        if smooth:
            return _smooth_kernel(random, dim, h)
        name, _, kernel = _kernel(random, dim, unit * h, unit)
        return name, replace(kernel, sigma="laplacian") if kernel.profile else kernel

    name, kernel = piece()
    labels = None
    if random.random() < (0.25 if smooth else 1.0 if exterior == "fixed" else 0.55):
        layout, labels = _labels(random, points[cells].mean(axis=1))
        names, pairs = [layout], {}
        alike = (random.random() < 0.5 and not smooth) or dim == 3  # or they take minutes
        for a, b in itertools.combinations_with_replacement(map(str, range(labels.max() + 1)), 2):
            if alike:
                factor = _between(random, *((0.3, 3) if smooth else (1e-3, 1e3)))
                sigma = partial(_scaled, factor, kernel.sigma) if smooth else factor
                pairs[a, b] = replace(kernel, sigma=sigma)
                names.append(f"{a}{b}: {factor:.2g}")
            else:
                name, pairs[a, b] = piece()
                names.append(f"{a}{b}: {name}")
            if a != b and random.random() < 0.15:
                pairs[a, b], names[-1] = None, f"{a}{b}: None"
        name, kernel = "; ".join([*names, *alike * [name]]), K.piecewise(pairs)
    description = (
        f"{dim}D {shape}, {len(points)} vertices, h={unit * h:.3g}, {exterior}, "
        f"{'smooth σ' if smooth else 'regions'}, {name}, {format}, tol={tol:.2g}"
    )
    return Case(description, unit * points, cells, kernel, kernel, format, tol, exterior, labels)


def _not_radial(random: Generator) -> Case:
    """A case with a directional kernel, with a metric, or with a sum of two such."""
    dim = int(random.choice([1, 2, 3], p=[0.4, 0.52, 0.08]))
    tol = _between(random, {1: 1e-8, 2: 1e-5, 3: 2e-3}[dim], 1e-2)
    most = {1: 500, 2: 200, 3: 25}[dim]
    shape, (points, cells) = _mesh(random, dim, _between(random, most / 8, most), 4, uniform=False)
    h = float(np.median(np.ptp(points[cells], axis=1).max(axis=1)))
    unit = _between(random, 1e-4, 1e4) if random.random() < 0.25 else 1.0
    names, terms = [], []
    for _ in range(1 + (random.random() < 0.2)):
        if random.random() < 0.8:
            name, kernel = _directional(random, dim, unit * h, unit)
        else:
            name, kernel, _ = _kernel(random, dim, unit * h, unit)
            root = np.eye(dim) + random.uniform(-0.3, 0.3, (dim, dim))
            name, kernel = (
                f"{name} with a metric",
                replace(kernel, metric=K.constant(1, metric=root @ root.T).metric),
            )
        names.append(name)
        terms.append(kernel)
    format = str(
        random.choice(["dense", "sparse", "split", "hierarchical" if dim == 1 else "auto"])
    )
    description = (
        f"{dim}D {shape}, {len(points)} vertices, h={unit * h:.3g}, not radial, "
        f"{' + '.join(names)}, {format}, tol={tol:.2g}"
    )
    kernel = sum(terms[1:], terms[0])
    return Case(description, unit * points, cells, kernel, kernel, format, tol)


def _directional(random: Generator, dim: int, h: float, size: float) -> tuple[str, K.Kernel]:
    length = _horizon(random, h, size) if dim == 1 else _between(random, h / 2, size + h)
    way, stretch, rates = np.zeros(3), random.uniform(0.6, 1.6, (3, 1)), random.uniform(1, 9, 2)
    way[:dim] = random.normal(size=dim)
    way /= np.linalg.norm(way)

    def r(z: np.ndarray) -> np.ndarray:
        return np.linalg.norm(stretch * z, axis=0) / length

    # The profile, whether it needs a horizon, and whether it is continuous at zero.
    choices = {
        "half": (lambda z: way @ z > 0, True, False),
        "tilted": (lambda z: 1 + way @ z / length, True, True),
        "cone": (lambda z: 0.1 + (way @ z > 0.7 * length * r(z)), True, False),
        "bell": (lambda z: np.exp(-4 * r(z - length * way[:, None] / 2) ** 2), False, True),
        "two rates": (lambda z: np.exp(-np.where(way @ z > 0, *rates) * 2 * r(z)), False, True),
        "shifted ball": (lambda z: r(z - 0.3 * length * way[:, None]) < 0.6, False, True),
        "heavy tail": (
            lambda z: (2 + np.tanh(way @ z / length)) / (1 + r(z) ** 2) ** (dim / 2 + 0.4),
            False,
            True,
        ),
    }
    name = str(random.choice(list(choices)))
    profile, ends, continuous = choices[name]
    horizon = length if ends or random.random() < 0.3 else math.inf
    power = float(random.choice([0, random.uniform(0, 2.95 if continuous else 1.95)])) * (dim == 1)
    return f"{name} {length:.3g}, horizon {horizon:.3g}, r^-{power:.3g}", K.directional(
        profile, horizon, power
    )


def _scaled(factor: float, sigma: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return factor * sigma(x, y)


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


def _smooth_kernel(random: Generator, dim: int, h: float) -> tuple[str, K.Kernel]:
    """A kernel whose σ(x, y) the mesh resolves."""
    horizon, k = _horizon(random, h, 0.5), _between(random, 0.3, min(10, 0.7 / h))
    power = float(random.choice([0, 1, *(2 * [dim + 2 * _order(random)])]))

    def squared(z: np.ndarray) -> np.ndarray:
        return (z * z).sum(axis=0)

    choices = {
        "2 + sin k(x + y)": lambda x, y: 2 + np.sin(k * (x[0] + y[0])),
        "2 + sin kx sin ky": lambda x, y: 2 + np.sin(k * x[dim - 1]) * np.sin(k * y[dim - 1]),
        "slope": lambda x, y: np.exp(np.tanh(k * (x[0] - 0.4)) + np.tanh(k * (y[0] - 0.4))),
        "of the distance": lambda x, y: 0.5 + np.exp(-(k**2) * squared(x - y) / 2),
        "hill": lambda x, y: 1 + 5 * np.exp(-(k**2) * (squared(x - 0.3) + squared(y - 0.3)) / 2),
    }
    name = str(random.choice(list(choices)))
    if name in ("of the distance", "hill") and power > dim + 0.5 and random.random() < 0.4:
        horizon = math.inf
    kernel = K.radial(lambda r: 1.0, horizon, power, choices[name])
    return f"{name}, k={k:.3g}, horizon {horizon:.3g}, r^-{power:.3g}", kernel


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
    points, cells = _grid(axes)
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
    points, cells = _grid([x])
    if shape == "islands":
        cells = np.delete(cells, np.s_[count // 3 : count // 2], axis=0)
    return shape, _compact(points, cells)


def _grid(axes: list[np.ndarray]) -> Arrays:
    """A tensor grid, with each box cut into simplices along its diagonal."""
    dim, sizes = len(axes), [len(axis) for axis in axes]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    first = np.arange(len(points)).reshape(sizes)[dim * (slice(-1),)].reshape(-1, 1)
    strides = [math.prod(sizes[axis + 1 :]) for axis in range(dim)]
    paths = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
    return points, np.vstack([first + path for path in paths])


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


def arrays_of(domain: nl.Domain | fem.FunctionSpace) -> Arrays:
    geometry = domain.mesh.geometry
    return geometry.x[:, : geometry.dim].copy(), geometry.dofmaps[0].copy()


def _compact(points: np.ndarray, cells: np.ndarray) -> Arrays:
    used, numbers = np.unique(cells, return_inverse=True)
    return points[used], numbers.reshape(cells.shape)


def _horizon(random: Generator, h: float, size: float) -> float:
    return _between(random, h / 10 if random.random() < 0.3 else min(2 * h, size), 2 * size)


def _order(random: Generator) -> float:
    return float(
        random.choice([random.uniform(0.05, 0.95), 0.01, 0.5, 0.99], p=[0.7, 0.1, 0.1, 0.1])
    )


def _kernel(random: Generator, dim: int, h: float, size: float) -> tuple[str, K.Kernel, K.Kernel]:
    """A kernel with a constant σ."""
    finite, s = _horizon(random, h, size), _order(random)
    horizon, length = finite if random.random() < 0.5 else math.inf, _horizon(random, h, size / 2)
    families = [
        K.fractional(s, horizon),
        K.constant(finite),
        K.peridynamic(finite),
        K.gaussian(length, max(horizon, length)),
        K.tempered(s, 1 / length, horizon),
    ]
    if random.random() < 0.65:
        kernel = families[random.choice(5, p=[0.4, 0.12, 0.12, 0.14, 0.22])]
        return repr(kernel), kernel, kernel
    name, profile, breaks = _profile(random, finite, h, rough=True)
    power = float(random.choice([0, 0, 1, random.uniform(-4, dim + 1.9)]))
    name = f"radial({name}, {finite:.3g}, {power:.3g})"
    return name, K.radial(profile, finite, power), K.radial(profile, finite, power, breaks=breaks)


def _profile(
    random: Generator, horizon: float, h: float, *, rough: bool
) -> tuple[str, Callable[[np.ndarray], np.ndarray], list[float]]:
    """A function of the distance, and the radii at which something happens."""
    at, height = horizon * random.uniform(0.15, 0.9), _between(random, 1, 100)
    thin, wide = at * _between(random, 2e-3, 0.2), max(at * _between(random, 0.02, 0.5), h / 2)
    smooth = {
        "one": (lambda r: 1 + 0 * r, []),
        "cone": (lambda r: 1.001 - r / horizon, []),
        f"wave {wide:.3g}": (lambda r: 1.001 + np.cos(2 * r / wide), []),
        f"shell {at:.3g} {wide:.3g}": (
            lambda r: 1 + height * np.exp(-(((r - at) / wide) ** 2)),
            [at],
        ),
    }
    others = {
        f"ripple {at / 15:.3g}": (lambda r: 1 + np.cos(30 * r / at), []),
        f"step {at:.3g}": (lambda r: 1 + height * (r < at), [at]),
        f"hollow {at:.3g}": (lambda r: 1.0 * (r > at), [at]),
        f"kink {at:.3g}": (lambda r: np.minimum(at, r), [at]),
        f"ring {at:.3g} {thin:.3g}": (
            lambda r: 1 + height * (np.abs(r - at) < thin / 2),
            [at - thin / 2, at + thin / 2],
        ),
    }
    choices = smooth | others if rough else smooth
    name = str(random.choice(list(choices)))
    return name, *choices[name]


def _varying_kernel(
    random: Generator, points: np.ndarray, h: float
) -> tuple[str, K.Kernel, K.Kernel]:
    """A kernel with σ(x, y). One of the distance alone has a twin that takes the facet formula."""
    dim, horizon = points.shape[1], _horizon(random, h, 0.5)
    power = float(random.choice([0, 1, *(2 * [dim + 2 * _order(random)])]))
    k, contrast = _between(random, 1, min(20, 1 / h)), _between(random, 1e-6, 1e6)
    first, second = points[random.integers(len(points), size=2), :, None]
    width = max(_between(random, h, 0.2 + h), 0.01)

    def spot(x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return np.exp(-((x[:dim] - centre) ** 2).sum(axis=0) / width**2)

    def material(x: np.ndarray) -> np.ndarray:
        return np.where((x[0] - first[0]) * (x[0] - second[0]) < 0, contrast, 1.0)

    def slope(x: np.ndarray) -> np.ndarray:
        return np.exp(3 * np.tanh(k * (x[0] - first[0])))

    choices = {
        f"2 + sin {k:.3g}(x + y)": lambda x, y: 2 + np.sin(k * (x[0] + y[0])),
        f"2 + sin {k:.3g}x sin y": lambda x, y: 2 + np.sin(k * x[dim - 1]) * np.sin(k * y[dim - 1]),
        f"ridge {width:.3g}": lambda x, y: 1 + 30 * spot((x + y) / 2, first),
        f"slope {k:.3g}": lambda x, y: slope(x) * slope(y),
        f"link {width:.3g}": lambda x, y: (
            1 + 100 * (spot(x, first) * spot(y, second) + spot(y, first) * spot(x, second))
        ),
    }
    on_facets = dim == 1 or len(np.unique(points[:, 0])) <= len(points) / 4
    if on_facets:
        choices[f"mean of materials {contrast:.2g}"] = lambda x, y: material(x) + material(y)
        choices[f"harmonic mean {contrast:.2g}"] = lambda x, y: (
            1 / (1 / material(x) + 1 / material(y))
        )
    name, profile = str(random.choice([*choices, "distance", "distance"])), lambda r: 1.0
    if name == "distance":
        name, shape, _ = _profile(random, horizon, h, rough=False)
        kernel = K.radial(
            profile, horizon, power, lambda x, y: shape(np.linalg.norm(x - y, axis=0))
        )
        twin = K.radial(shape, horizon, power)
    else:
        settles = name.startswith(("link", "mean", "harmonic")) and power > dim + 0.5
        horizon = math.inf if settles and dim == 1 and random.random() < 0.5 else horizon
        kernel = twin = K.radial(profile, horizon, power, choices[name])
    return f"sigma {name}, horizon {horizon:.3g}, r^-{power:.3g}", kernel, twin
