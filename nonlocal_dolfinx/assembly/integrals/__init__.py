"""The matrix of ∬ v(x) K(x, y) u(y) over the mesh, for any bounded K."""

from ._function import PairFunction
from ._matrix import IntegralMatrix
