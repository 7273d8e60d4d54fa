"""A matrix as a sum of parts that act on the basis functions, restricted to the free dofs."""

from ._convolution import GridBasis, GridMatrix, GridProduct, between_sides, with_mass
from ._loading import PartLoader
from ._odd import odd_part
from ._part import Part
from ._restricted import RestrictedMatrix, restricted_action, restricted_diagonal
from ._stored import Stored, dense_part, sparse_part
from ._toeplitz import ToeplitzMatrix
