"""Assembling each term of a form, as its plan says, into `Part`s: the summands of the matrix."""

from ._assemble import assemble
from ._assembled import Assembled, Method, WithinMesh
