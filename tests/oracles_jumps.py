"""The form for functions that jump, from its definition: they are linear on each of some cubes."""

import itertools

import numpy as np
import scipy.special

from oracles import gauss


def directions(dim, order):
    """A rule on the unit sphere that has a Gauss rule in each orthant."""
    t, w = gauss(order)
    ways, weights = np.ones((1, 1)), np.ones(1)
    for k in range(1, dim):
        sines, cosines = np.sin(np.pi / 2 * t), np.cos(np.pi / 2 * t)
        ways = np.column_stack([np.kron(ways, sines[:, None]), np.tile(cosines, len(ways))])
        weights = np.kron(weights, np.pi / 2 * w * sines ** (k - 1))
    signs = np.array([*itertools.product((1, -1), repeat=dim)])
    return (signs[:, None] * ways).reshape(-1, dim), np.tile(weights, len(signs))


def form_on_cubes(dim, count, pieces, order=10, points=3):
    """The matrix of 2 ∬ v(x) (u(x) − u(y)) γ, for 1 and x − corner on each of count^n unit cubes.

    `pieces(P, Q)` gives None or (β, δ, σ) for γ = σ(x, y) r^−β between the cubes with these lower
    corners, with δ ≤ 1. Q may lie outside. For each z = y − x, the x in P with y in Q fill a box.
    """
    cubes, size = [*itertools.product(range(count), repeat=dim)], dim + 1
    matrix = np.zeros((len(cubes), size, len(cubes), size))
    t, w = gauss(points)
    unit = np.array([*itertools.product(t, repeat=dim)])
    shares = np.prod([*itertools.product(w, repeat=dim)], axis=1)
    ways, angles = directions(dim, order)
    for P, step in itertools.product(cubes, itertools.product((-1, 0, 1), repeat=dim)):
        if (piece := pieces(P, Q := tuple(np.add(P, step).tolist()))) is None:
            continue
        beta, delta, sigma = piece
        # The box or the difference of u vanishes like r, or like r² where opposite z cancel.
        power = dim - beta + (not any(step) and beta >= dim + 1)
        r, radial = scipy.special.roots_sh_jacobi(order, power + 1, power + 1)
        z = delta * (r[:, None, None] * ways).reshape(-1, dim)
        weights = np.outer(radial * r ** (dim - 1 - beta - power), angles).ravel()
        low, high = np.maximum(0, step - z), np.minimum(1, np.add(step, 1) - z)
        weights *= 2 * delta ** (dim - beta) * (high - low).clip(0).prod(axis=1)
        z, low, high, weights = (part[weights > 0] for part in (z, low, high, weights))
        x = (low[:, None] + (high - low)[:, None] * unit).reshape(-1, dim)
        y = x + np.repeat(z, len(unit), axis=0)
        weights = np.outer(weights, shares).ravel() * sigma((x + P).T, (y + P).T)
        here, there = (np.column_stack([np.ones(len(x)), at]) for at in (x, y - step))
        row = matrix[cubes.index(P)]
        if any(step):
            row[:, cubes.index(P)] += (here.T * weights) @ here
        if Q in cubes:
            row[:, cubes.index(Q)] -= (here.T * weights) @ (there - (not any(step)) * here)
    return matrix.reshape(2 * [len(cubes) * size])
