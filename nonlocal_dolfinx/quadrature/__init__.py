"""Entries of the Galerkin matrix, from plain arrays.

Each method has a folder. For a constant σ, `Integrator` sends each entry to `facets` or to `hats`,
and `regions` adds the terms of boundaries and jumps. For σ(x, y), `smooth` corrects the entries for
σ = 1, and `cells` integrates over pairs of cells.
"""

from ._cut_integrator import CutIntegrator, cancellation_of
from ._integrator import BATCH_ENTRIES, COARSE_RATIO, Integrator, modest_batch
from ._jump_integrator import JumpIntegrator
from ._stencil import lattice_stencil
