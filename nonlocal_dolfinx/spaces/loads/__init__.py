"""Integrals of users' data against the hats, to `tol`, also where the data jump or blow up."""

from ._loads import dual_bounds, load_vector
from ._variation import CellSampler, Samples
