"""How `tol` is shared among the sources of error.

Each source has a model of its error, and is made accurate enough that the model gives its share of
`tol`. The models are crude, so a share may exceed one. Shares are by dimension, and
`python accuracy/fit.py` fits them to the errors of the random sweep.
"""

#: Cutting off a kernel that has died away. This one is a bound, and is not fitted.
TAIL = 0.01

# With a constant σ.

#: What the rule on one pair of facets adds to the row sums, which smooth functions feel.
FACET_ROW_SUMS = {1: 0.0, 2: 0.3, 3: 2.0}
#: What it adds to the energy of the shortest waves.
FACET_SHORT_WAVES = {1: 0.0, 2: 0.002, 3: 0.014}
#: The table of H where a profile is not smooth. Entries that it would spoil take a slower formula.
LINE_TABLE = {1: 0.01}
#: The rules for stars that lie apart, over one octave of distances.
HAT_RULES = {1: 0.1, 2: 0.5, 3: 0.8}

# In far blocks.

#: Interpolating γ at a few points of a cluster.
INTERPOLATION = {1: 0.02, 2: 0.4, 3: 1.5}
#: Keeping only the principal components of that interpolant.
PROJECTION = {1: 0.01, 2: 0.15, 3: 0.2}
#: Dropping the last rows and columns of a far block.
TRUNCATION = {1: 0.02, 2: 0.2, 3: 0.2}

# With σ(x, y).

#: The rule on a pair of cells within the ball, for the radial part of γ.
SMOOTH_CELLS = {1: 0.02, 2: 15.0}
#: The same on a pair that the sphere cuts.
CUT_CELLS = {1: 0.02, 2: 0.2}
#: A plain outer rule on such a pair, for the roughness that the sphere gives its integrand.
ROUGH_CELLS = {1: 0.0, 2: 0.05}
#: An outer rule that is split where the ball grazes the inner cell.
SPLIT_CELLS = {1: 1.0, 2: 0.25}
#: Replacing σ by a polynomial on a cell.
SIGMA_FIT = {1: 0.2, 2: 1.0}
#: A jump of σ that stays inside a cell. A larger one is refused, or outside the mesh followed.
SIGMA_JUMPS = {1: 0.1, 2: 5.0}
