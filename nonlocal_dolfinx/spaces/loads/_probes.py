"""Quadrature rules that also estimate their own error.

Beside its Gauss points a rule has *probes*: points of no weight just inside the corners, edges and
faces, where a jump can hide from Gauss points. Their barycentric distance from the boundary is the
*inset*. The *misfit* is what remains of the values at all points after a least-squares fit by a
polynomial. It is the estimate of the rule's error.
"""

import itertools
from functools import cache
from typing import NamedTuple

import basix
import numpy as np
import scipy.linalg

from ...support import budget
from ...support.base import Array
from ...support.geometry import CELL_TYPES, simplex_rule

_ROUNDING = 1e-14  # a misfit below this times the value at a rule's first point is rounding error


class RuleDesign(NamedTuple):
    """A rule's degree, the intervals between probes on an edge, and the degree of the fit."""

    degree: int
    intervals: int
    fit: int


# By dimension. The lean rules have fewer points, and serve the first sampling of a large mesh.
LEAN = {1: RuleDesign(11, 1, 5), 2: RuleDesign(6, 3, 4), 3: RuleDesign(5, 3, 3)}
RICH = {1: RuleDesign(15, 1, 7), 2: RuleDesign(14, 5, 8), 3: RuleDesign(9, 3, 5)}


class ProbedRule(NamedTuple):
    """A quadrature rule with probes.

    Attributes:
        points: (m, corners), barycentric.
        weights: The weights, which sum to one and are zero at the probes.
        nulls: Rows that are orthogonal to the values of every polynomial of the fit's degree. Their
            product with the values of f is the misfit, scaled to the likely error.
    """

    points: Array
    weights: Array
    nulls: Array

    def error(self, values: Array) -> Array:
        """The likely error of the mean, for each column of `values`."""
        misfit = self.nulls @ values
        misfit = np.abs(misfit, out=misfit).sum(axis=0) * (1.25 / len(misfit) ** 0.5)
        return np.maximum(misfit - _ROUNDING * np.abs(values[0]), 0.0)

    def measure(self, corners: Array, values: Array) -> tuple[Array, Array, Array]:
        """The means of f times the hats, their error, and the mean of |f|, on some pieces."""
        means = np.einsum("kn,kjn->jn", self.weights * self.points.T @ values, corners)
        return means, self.error(values), self.weights @ np.abs(values)


@cache
def probed_rule(dim: int, design: RuleDesign, inset: float) -> ProbedRule:
    """A rule whose probes lie the fraction `inset` inside the simplex. 1D points are sorted."""
    points, weights = simplex_rule(dim, design.degree)
    lattice = np.array(list(itertools.product(range(design.intervals + 1), repeat=dim + 1)))
    probes = lattice[(lattice.sum(axis=1) == design.intervals) & (lattice == 0).any(axis=1)]
    points = np.vstack([points, inset + probes / design.intervals * (1 - (dim + 1) * inset)])
    weights = np.append(weights, np.zeros(len(probes)))
    if dim == 1:
        order = np.argsort(points[:, 1])
        points, weights = points[order], weights[order]
    polynomials = basix.tabulate_polynomials(
        basix.PolynomialType.legendre, CELL_TYPES[dim], design.fit, points[:, 1:].copy()
    )
    nulls = scipy.linalg.null_space(polynomials).T
    return ProbedRule(points, weights, nulls * budget.LOAD_ERROR_PER_MISFIT / len(points))
