"""Entries of the Galerkin matrix, from plain arrays.

Each method has a folder. With a constant σ, `Integrator` sends each entry to `facets` or to `hats`.
With σ(x, y), `cells` integrates the definition.
"""

from ._cut_integrator import CutIntegrator, cancellation_of
from ._integrator import BATCH_ENTRIES, COARSE_RATIO, Integrator, modest_batch
from ._stencil import lattice_stencil
