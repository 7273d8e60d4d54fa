"""Exact matrices on tetrahedra, from the definition. They share no code with the package.

`python tests/oracles_3d.py` writes `data/cylinder_slivers.npz`, which takes some minutes.
"""

import itertools
from functools import cache
from math import inf, pi
from pathlib import Path

import basix
import gmsh
import numpy as np
from scipy.special import erfc, roots_sh_jacobi

from oracles import gauss, jumps, mass_matrix

CASES = [(3.6, inf), (4.0, inf), (4.6, inf), (0.0, 0.6), (1.0, 0.25), (4.0, 1.0), (4.6, 0.5)]


def unoptimised_mesh(shape, h):
    """A ball or cylinder as gmsh's Delaunay mesher leaves it, with its slivers."""
    gmsh.initialize([], readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        if shape == "ball":
            gmsh.model.occ.addSphere(0, 0, 0, 1)
        else:
            gmsh.model.occ.addCylinder(0, 0, -0.7, 0, 0, 1.4, 0.7)
        gmsh.model.occ.synchronize()
        for name, value in {"MeshSizeMax": h, "MeshSizeMin": h, "Optimize": 0}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        numbers, coordinates, _ = gmsh.model.mesh.getNodes()
        cells = gmsh.model.mesh.getElementsByType(4)[1]
    finally:
        gmsh.finalize()
    order = np.argsort(numbers)
    cells = np.searchsorted(numbers[order], cells).reshape(-1, 4)
    return coordinates.reshape(-1, 3)[order], cells


@cache
def simplex_rule(corners, degree):
    if corners == 1:
        return np.ones((1, 1)), np.ones(1)
    cell = getattr(basix.CellType, ("interval", "triangle", "tetrahedron")[corners - 2])
    points, weights = basix.make_quadrature(cell, degree * (4 if corners == 2 else 1))
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def gauss_mean(first, second, normal, betas, degree):
    """For each β, the mean of (φ(x) − φ(y)) (φ(x) − φ(y))ᵀ r^−β, times (y − x) · normal if given.

    A simplex has a row for each corner: its coordinates, and then the values of the hats φ.
    """
    (p, v), (q, w) = (simplex_rule(len(simplex), degree) for simplex in (first, second))
    x, y = p @ first - first[0], q @ second - first[0]
    squared = sum(np.subtract.outer(x[:, k], y[:, k]) ** 2 for k in range(3))
    if normal is not None:
        v = v * ((y[0, :3] - x[:, :3]) @ normal)
    kernel = np.exp(np.multiply.outer(-betas / 2, np.log(squared)))
    a, b = x[:, 3:], y[:, 3:]
    across = (a.T * v) @ kernel @ (b * w[:, None])
    own = (a.T * (v * (kernel @ w))[:, None]) @ a + (b.T * (w * (v @ kernel))[:, None]) @ b
    return own - across - across.swapaxes(1, 2)


def disjoint_mean(first, second, normal, betas, allowed):
    """`gauss_mean` of rising degree, and then on halves, until two degrees agree."""
    previous = gauss_mean(first, second, normal, betas, 6)
    for degree in (9, 12, 15):
        mean = gauss_mean(first, second, normal, betas, degree)
        change = np.abs(mean - previous).max(axis=(1, 2)) / allowed
        if change.max() < 1:
            return mean
        if change.max() > 50.0 ** ((15 - degree) / 3):
            break
        previous = mean
    pair = [first, second]
    lengths = [np.linalg.norm(s[:, None, :3] - s[:, :3], axis=2) for s in pair]
    side = int(lengths[1].max() > lengths[0].max())
    edge, whole = np.unravel_index(lengths[side].argmax(), lengths[side].shape), pair[side]
    result = 0
    for end in edge:
        pair[side] = whole.copy()
        pair[side][end] = whole[list(edge)].mean(axis=0)
        result += disjoint_mean(*pair, normal, betas, 1.7 * allowed) / 2
    return result


def pair_mean(corners, first, second, normal, betas, allowed):
    """The mean over simplices given by vertex numbers.

    About a shared vertex the integrand is homogeneous, so Euler's theorem leaves the faces
    opposite that vertex.
    """
    shared = [vertex for vertex in first if vertex in second]
    if not shared:
        return disjoint_mean(corners[first], corners[second], normal, betas, allowed)
    a, b = len(first) - 1, len(second) - 1
    faces = [[vertex for vertex in simplex if vertex != shared[0]] for simplex in (first, second)]
    total = a * pair_mean(corners, faces[0], second, normal, betas, allowed) if a else 0
    total += b * pair_mean(corners, first, faces[1], normal, betas, allowed) if b else 0
    return total / (a + b + 2 + (normal is not None) - betas)[:, None, None]


def untruncated_matrices(points, cells, betas, tolerance):
    """The matrices of r^−β at δ = ∞, continued analytically to β < 3, by pairs of cells.

    By the divergence theorem, the outside of the active cells acts through their boundary.
    """
    free = jumps(points, cells)[1]
    cells = cells[np.isin(cells, free).any(axis=1)]
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) / 6
    size = volumes.mean() ** (1 / 3)
    result = np.zeros((len(betas), len(free), len(free)))

    def add(first, second, normal, weight):
        hats = np.flatnonzero(np.isin(free, [*first, *second]))
        corners = np.column_stack([points, np.arange(len(points))[:, None] == free[hats]])
        allowed = tolerance * size ** (5 - betas) / np.abs(weight)
        mean = pair_mean(corners, list(first), list(second), normal, betas, allowed)
        result[:, hats[:, None], hats] += np.reshape(weight, (-1, 1, 1)) * mean

    for s, t in itertools.combinations_with_replacement(range(len(cells)), 2):
        add(cells[s], cells[t], None, volumes[s] * volumes[t] * (1 if s == t else 2))
    inner_vertices = {}
    for cell, k in itertools.product(cells, range(4)):
        inner_vertices.setdefault(tuple(sorted(np.delete(cell, k))), []).append(cell[k])
    for facet, inner in inner_vertices.items():
        if len(inner) == 1:
            edges = points[[*facet[1:], inner[0]]] - points[facet[0]]
            normal = -np.sign(np.linalg.det(edges)) * np.cross(edges[0], edges[1]) / 2
            area = np.linalg.norm(normal)
            for cell, volume in zip(cells, volumes, strict=True):
                add(cell, facet, normal / area, 2 * volume * area / (betas - 3))
    return result


def hat_transforms(points, cells, free, frequencies):
    """The Fourier transforms of the free hats: on a cell, a divided difference of exp."""
    phases = points @ frequencies.T
    waves = np.exp(-1j * phases)
    result = np.zeros((len(free), len(frequencies)), dtype=complex)
    for cell in cells[np.isin(cells, free).any(axis=1)]:
        gaps = phases[cell, None] - phases[cell] + np.eye(4)[..., None]
        weights = abs(np.linalg.det(points[cell[1:]] - points[cell[0]])) / gaps.prod(axis=1)
        for k in np.flatnonzero(np.isin(cell, free)):
            slopes = (waves[cell] - waves[cell[k]]) / gaps[:, k]
            slopes[k] = -1j * waves[cell[k]]
            result[np.searchsorted(free, cell[k])] += (weights * slopes).sum(axis=0)
    return result


def beyond_the_horizon(points, cells, cases, highest):
    """∬ φ_i φ_j r^−β over r > δ for each (β, δ), from frequencies up to `highest`.

    Cut off past the mesh's diameter, the kernel can be made periodic, and Parseval's integral
    is then a sum over a lattice. A shifted lattice avoids the divided differences' zeros.
    """
    free, diameter = jumps(points, cells)[1], np.linalg.norm(points[:, None] - points, axis=2).max()
    step = 2 * pi / (2.15 * diameter)
    axis = np.arange(-int(highest / step) - 1, int(highest / step) + 1)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    # The lattice of half-integers is even, so half of it suffices, and has few distinct lengths.
    lattice = np.stack(np.meshgrid(axis[axis >= 0], axis, axis), axis=-1).reshape(-1, 3) + 0.5
    lattice = lattice[step * np.linalg.norm(lattice, axis=1) < highest]
    squares, shell = np.unique((lattice**2).sum(axis=1), return_inverse=True)
    lengths, (t, w), symbols = step * np.sqrt(squares), gauss(int(2 * highest)), []
    for beta, delta in cases:
        r = delta + (1.05 * diameter - delta) * t
        integral = np.sin(np.outer(lengths, r)) @ (r ** (1 - beta) * w) * (1.05 * diameter - delta)
        symbols.append(4 * pi * integral / lengths * erfc((lengths / highest - 0.7) / 0.075) / 2)
    result = 0
    for chunk in np.array_split(np.arange(len(lattice)), 1 + len(lattice) // 4000):
        hats = hat_transforms(points, cells, free, step * lattice[chunk] @ rotation)
        result += ((hats * np.array(symbols)[:, None, shell[chunk]]) @ hats.conj().T).real
    return 2 * result * (step / (2 * pi)) ** 3


def exact_matrices(points, cells, cases, tolerance, highest):
    """The free vertices, and the matrix of r^−β on r ≤ δ for each (β, δ) with β ≠ 3."""
    free, (betas, deltas) = jumps(points, cells)[1], np.transpose(cases)
    distinct, index = np.unique(betas, return_inverse=True)
    matrices, cut = untruncated_matrices(points, cells, distinct, tolerance)[index], deltas < inf
    tails = 4 * pi * deltas[cut] ** (3 - betas[cut]) / (betas[cut] - 3)
    matrices[cut] -= 2 * tails[:, None, None] * mass_matrix(points, cells)[np.ix_(free, free)]
    matrices[cut] += 2 * beyond_the_horizon(points, cells, np.array(cases)[cut], highest)
    return free, matrices


def kuhn_entry(shift, lattice, beta, delta, order):
    """a(φ, φ moved by `shift`) on cubes cut in six and mapped by `lattice`, from the definition.

    That hat is a box spline, so its autocorrelation is C(z) = ∫ Λ(t) Π Λ(z_k − t) dt with the 1D
    hat Λ. Then a = ∫ γ(z) (2 C(k) − C(k + z) − C(k − z)) dz. The integrand is a polynomial on each
    simplex of the same grid, and is integrated along rays through a cube's faces.
    """

    def correlation(z):
        knots = np.sort(
            np.column_stack([z % 1 - 1, z % 1, np.tile([-1, 0, 1], (len(z), 1))]), axis=1
        )
        t, w = gauss(3)
        nodes = knots[:, :-1, None] + np.diff(knots)[..., None] * t
        values = 1 - np.abs(nodes)
        for axis in range(3):
            values = values * np.maximum(1 - np.abs(z[:, axis, None, None] - nodes), 0)
        return ((values @ w) * np.diff(knots)).sum(axis=1)

    # Directions through three faces; the opposite ones give the same. Triangles of eighth-faces
    # follow the planes on which the integrand has kinks near the origin.
    t, w = gauss(order)
    a, b, weights = np.repeat(t, order), np.outer(t, t).ravel(), np.outer(w * t, w).ravel()
    face = np.vstack(
        [
            np.column_stack([np.ones_like(a), p * u, q * v])
            for u, v in ((a, b), (b, a))
            for p in (1, -1)
            for q in (1, -1)
        ]
    )
    rays = np.vstack([np.roll(face, axis, axis=1) for axis in range(3)])
    lengths, shift = np.linalg.norm(rays @ lattice, axis=1), np.asarray(shift, float)
    centre, outermost = correlation(shift[None])[0], 2 + np.abs(shift).max()
    last = np.minimum(delta / lengths, outermost)

    # Along a ray the integrand is a polynomial between the planes z_i = m and z_i − z_j = m.
    slopes = np.abs(np.column_stack([rays, rays - np.roll(rays, 1, axis=1)]))
    planes = (np.arange(1, 2 * outermost) / slopes[..., None]).reshape(len(rays), -1)
    edges = np.sort(np.minimum(np.column_stack([planes, last]), last[:, None]), axis=1)
    ray, piece = np.nonzero(np.diff(edges) > 0)
    t, w = gauss(7)
    widths = (edges[ray, piece + 1] - edges[ray, piece])[:, None]
    rho = edges[ray, piece, None] + widths * t

    def second_difference(ray, rho):
        z = (rho[..., None] * rays[ray, None]).reshape(-1, 3)
        return (2 * centre - correlation(shift + z) - correlation(shift - z)).reshape(rho.shape)

    along = np.bincount(
        ray, (second_difference(ray, rho) * rho ** (2 - beta) * widths) @ w, len(rays)
    )
    t, w = roots_sh_jacobi(3, 5 - beta, 5 - beta)
    rho = edges[:, :1] * t
    along += edges[:, 0] ** (5 - beta) * (
        (second_difference(np.arange(len(rays)), rho) / rho**2) @ w
    )
    along += 2 * centre * ((delta / lengths) ** (3 - beta) - last ** (3 - beta)) / (3 - beta)
    return 2 * np.linalg.det(lattice) ** 2 * (along * lengths**-beta) @ np.tile(weights, 24)


if __name__ == "__main__":
    vertices, cells = unoptimised_mesh("cylinder", 0.35)
    free, matrices = exact_matrices(vertices, cells, CASES, 2e-8, 220)
    np.savez_compressed(
        Path(__file__).parent / "data" / "cylinder_slivers.npz",
        vertices=vertices,
        cells=cells,
        free=free,
        beta_delta=CASES,
        matrices=matrices,
    )
