"""The error budget: how `tol` is shared out, and every fitted constant of the error models.

Each source of error has a model, and is made so accurate that the model gives its share of `tol`.
The models are crude, so a share may exceed one. Keys 1, 2 and 3 are the dimension of the mesh.

A hat is a P1 basis function (a hat function), and a star is its support. The feature length is the
length on which γ varies, if it varies faster than a power of r. `docs/method.md` has the other
terms.

Two commands fit the numbers again. Run `make sweep` after changing any.

    python accuracy/fit.py                    all the `Share`s together, from the last sweep
    python accuracy/tune.py NAME [KEY]        any one number, such as HAT_GAUSS_RATE 2
"""


class Share(dict[int, float]):
    """A multiple of `tol` for each dimension, which is read anew in each assembly."""


#: The share for cutting off the tail of a kernel. This is a bound, and needs no fit.
TAIL = 0.01
#: The feature length, over the length that the decay of γ's Chebyshev coefficients indicates.
FEATURE_LENGTH = 2.5

# The facet formula.

#: The error that one pair of facets may add to the row sums, which matter for smooth functions.
FACET_ROW_SUMS = Share({1: 0.0, 2: 0.3, 3: 2.0})
#: The error that one pair of facets may add to the energy of the highest Fourier modes.
FACET_SHORT_WAVES = Share({1: 0.0, 2: 0.002, 3: 0.014})
#: The same for the short part of a split kernel, which has no jump and few pairs of facets.
FADING_SHORT_WAVES = Share({1: 0.0, 2: 0.004, 3: 0.04})
#: The factor on those shares for facets that touch. They are few, but their errors add up most.
TOUCHING_FACETS = {1: 1.0, 2: 0.1, 3: 0.03}
#: In 1D, the share of H's table at a break. Entries that need more accuracy use `LineFormula`.
LINE_TABLE = Share({1: 0.01})
#: In 1D, an entry's rounding error is this · (distance from the zero of H / length of cells)³.
LINE_ROUNDING = 1e-12
#: The least gap between two facets, over the larger radius, for a rule without subdivision.
FACET_CLEARANCE = 0.3
#: The factor on γ and on γ's tail in the estimate of H's singular (non-polynomial) part.
SINGULAR_PART = 0.1
#: On a segment, a rule of degree p has the error this · singular part · rate^(p + 1).
SEGMENT_ERROR = 0.5
#: The same constant on a triangle, by p. Beyond the last p, it falls like p⁻³.
TRIANGLE_ERROR = {2: 0.5, 3: 0.12, 4: 0.11, 5: 0.16, 6: 0.056, 7: 0.032, 8: 0.024}
#: Where only a triangle's corner is near the other facet, its rate improves by the factor
#: 1 − rate · x, where x = slope · distance / radius − offset is kept between 0 and most.
CORNER_RELIEF = {"slope": 0.36, "offset": 0.09, "most": 0.4}
#: A jump in γ causes the error this · γ · radius⁴ / (p + 1)^JUMP_DECAY.
JUMP_ERROR = {"segment": 0.25, "triangle": 0.0045}
#: The decay of that error. It is slower on triangles, as errors add up on a regular mesh.
JUMP_DECAY = {"segment": 5.0, "triangle": 3.3}
#: For c shared vertices that error is divided by 1 + c · this, as H is averaged along rays.
JUMP_DAMPING = 3.0
#: Like `JUMP_ERROR`, for a profile that oscillates. This error also falls geometrically with p.
OSCILLATION_ERROR = {"segment": 0.25, "triangle": 0.02}
#: Like `JUMP_DECAY`, for a profile that oscillates.
OSCILLATION_DECAY = {"segment": 4.0, "triangle": 3.3}
#: A Toeplitz stencil is this much more accurate than `tol`: its errors repeat, and cannot cancel.
STENCIL_GAIN = 10.0

# Integrals along segments.

#: Two facets are taken down to segments if their gap is less than this times the smaller radius, or
#: less than the larger radius.
CONE_GAP = {1: 0.0, 2: 30.03, 3: 10.03}
#: A pair of facets is left out if |H| on it is below this times its allowed error.
NEGLIGIBLE_PAIRS = {1: 1.0, 2: 5.0, 3: 20.0}
#: The factor by which the cones' weights magnify a segment's error, besides the cells' shapes.
CONE_WEIGHTS = {1: 1.0, 2: 3.0, 3: 1.0}
#: A mapped Gauss rule with n points has the error this · singular part · rate^2n from r = 0.
SEGMENT_SINGULARITY = 0.3
#: The map itself adds the error this · size of H · (range / limit)^2n.
SEGMENT_GROWTH = 0.1
#: That limit for 8, 16, 24, … points; the last serves for all larger rules.
SEGMENT_RANGES = (0.245, 0.41, 0.576, 0.635, 0.69, 0.72, 0.76, 0.8, 0.84, 0.88)
#: A jump in γ adds the error this · γ · radius⁴ / (2n + 1)⁵ to the mean of H.
SEGMENT_JUMP = 2.0
#: The rounding error of the mean along a segment, over the size of H.
SEGMENT_ROUNDING = 3e-16
#: An error of this times the size of H counts as unavoidable, as Gauss rules would be slow to beat
#: it.
CONE_ROUNDING = {1: 0.0, 2: 3e-14, 3: 1e-12}
#: The factor on that for pairs that are subdivided after all, whose errors come nearer their bound.
SUBDIVIDED_ROUNDING = 0.1
#: Two triangles are not subdivided if their error is below this · size of H · (radius / gap)².
LAST_RESORT = 1e-12
#: Flats count as parallel up to the angle this · `tol` · (least altitude / longest edge)².
TILT = 1e-5
#: They always do up to this angle, which the rounding of coordinates can cause.
LEAST_TILT = 2.0**-44
#: And up to this times the length of a triangle over its width.
NEEDLE_TILT = 2.0**-49

# The boundaries of regions.

#: The share of one pair of facets, of which at least one lies on the boundary of a region.
RIM_TERMS = Share({2: 0.002, 3: 0.02})
#: The factor on `RIM_TERMS` for facets that touch.
RIM_TOUCHING = 0.3
#: The largest factor by which a term's `tol` is tightened, if its regions have little energy.
MOST_GAIN = {1: 1e6, 2: 1e4, 3: 1e2}
#: The fraction of its full-space energy that a term may fall to before its `tol` is tightened.
CONFINED = 0.7
#: The fraction of a star's volume within the ball, for the farthest vertices that a region affects.
GRAZING_VOLUME = 0.05
#: Two bodies are strongly coupled if a step between them has at least 1 / this of the energy that
#: it would have if they touched.
STRONG_JOINT = 20.0
#: For a weaker coupling, `tol` is divided by this times the ratio of those two energies.
JOINT_GAIN = 0.02
#: Two bodies are coupled if that energy is this many times the rounding error within the bodies.
JOINT_ABOVE_ROUNDING = 2e4
#: A vertex counts as uncoupled if its diagonal entry is below this times the error allowed in it.
OUT_OF_REACH = 0.1
#: A derivative multiplies the error of a rule of degree p by this · (p + 1) / its length scale.
RIM_DERIVATIVE = 1.0
#: For nearly parallel segments, it multiplies the error by this over their distance.
SLICE_DERIVATIVE = 16.0

# Rules for hats that lie apart. A hat's size is its radius over the length on which γ varies.

#: The share of these rules, over one octave of distances.
HAT_RULES = Share({1: 0.1, 2: 0.5, 3: 0.8})
#: As a Gauss rule, a rule of order m has the relative error this · (rate · size)^2m.
HAT_GAUSS_ERROR = 2.5
#: The rate in that error, for small sizes.
HAT_GAUSS_RATE = {1: 0.62, 2: 0.48, 3: 0.42}
#: The same rate grows by this times size².
HAT_GAUSS_GROWTH = {1: 0.38, 2: 0.0, 3: 0.0}
#: A hat is no tensor product, which adds the mixed error this · (rate · size)^(m + 1).
HAT_MIXED_ERROR = {1: 0.0, 2: 0.02, 3: 0.02}
#: The rate in the mixed error.
HAT_MIXED_RATE = 0.5
#: In 2D, the factor on the mixed error by m: a tensor grid fits a hexagonal star poorly.
HAT_CORNER_FACTOR = {1: 1.0, 2: 1.0, 3: 1.0, 4: 5.0, 5: 30.0}
#: The fraction of a hat's radius within which most of its mass lies.
HAT_BULK = {1: 1.0, 2: 0.6, 3: 0.6}
#: The least gap between the balls around two stars, over the larger radius, for these rules.
HAT_CLEARANCE = 0.1
#: In 3D they also apply to any disjoint stars whose vertices are this many radii apart.
HAT_LEAST_DISTANCE = 1.4
#: In 2D and 3D, the least distance at which γ is evaluated, over that between the two vertices.
HAT_CLOSEST = 0.2
#: Even the table of a power of r needs six terms, not four, if γ is this times its allowed error.
SIX_TERMS_FROM = 1e8

# Far blocks.

#: The share for interpolating γ at a few points of a cluster.
INTERPOLATION = Share({1: 0.02, 2: 0.4, 3: 1.5})
#: The share for keeping only the principal components of that interpolant.
PROJECTION = Share({1: 0.01, 2: 0.15, 3: 0.2})
#: The share for dropping the last rows and columns of a far block.
TRUNCATION = Share({1: 0.02, 2: 0.2, 3: 0.2})
#: The least gap between the clusters of a far block, over their longest side.
SEPARATION = {1: 0.7071, 2: 0.5233, 3: 0.4667}
#: The first guess of a leaf's rank is this · digits^(1 + n/4), for the digits that γ needs.
RANK_PER_DIGIT = {1: 2.0, 2: 7.0, 3: 26.0}
#: The number of samples of γ for each expected interpolation point.
OVERSAMPLING = {1: 5.0, 2: 2.2, 3: 2.2}
#: The number of further, evenly spaced proxy points for each feature length.
EVEN_PROXIES = {1: 4, 2: 12, 3: 40}
#: Below `tol=1e-4` that number grows like this power of tol's digits, to find thin shells of γ.
EVEN_PROXY_GROWTH = {1: 3.0, 2: 0.0, 3: 0.0}
#: A γ that grows with the distance gets the proxies of this many more feature lengths.
GROWTH_LENGTHS = 6
#: Of the other proxies: the fraction at the least gap, the fraction at intermediate distances, and
#: the exponent with which the latter are graded towards the least gap.
PROXY_DEPTHS = {"nearest": 0.2, "between": 0.75, "power": 2.5}
#: The longest side of a cluster in a far block, in feature lengths.
LONGEST_SIDE = 4.0
#: The distance at which a basis's required accuracy is evaluated, over the least gap.
TYPICAL_GAP = 1.5
#: Each degree of the rule on a leaf's cells multiplies its error by min(slope · size, most),
#: where the size is a star's radius over its distance from far points.
LEAF_RULE_RATE = {"slope": 0.15, "most": 0.4}
#: The least degree of the rule on a leaf's cells.
LEAF_RULE_DEGREE = {1: 15, 2: 4, 3: 4}
#: The relative error from single precision, over the square of the cells' aspect ratio.
SINGLE_PRECISION = 2e-7

# The grids of the split format.

#: The share for truncation and aliasing on the finest grid. This is nearly a bound, not a fit.
FINE_GRID = Share({1: 0.3, 2: 0.4, 3: 0.4})
#: The same on each coarser grid, where accuracy is cheap.
COARSE_GRID = Share({1: 0.05, 2: 0.05, 3: 0.1})
#: The share of the rules that integrate hats against B-splines.
GRID_RULES = Share({1: 0.1, 2: 1.0, 3: 1.0})
#: The share of the rules for mass matrices whose weight is on the grid, at a region's boundary.
GRID_MASSES = Share({1: 0.01, 2: 0.3, 3: 0.5})
#: The fraction of a P1 function at wavenumbers above k is at most (this / (k · least altitude))³.
GRID_HAT_WAVES = 3.0
#: The relative error from storing P in single precision, over the root of the condition number.
GRID_SINGLE_PRECISION = 1e-6
#: For a hat that is cut off at a boundary, the fraction above k is this / (k · least altitude).
GRID_CUT_WAVES = 0.5
#: The energy of a jump across a gap, over that which the long part of γ alone would give it.
GRID_GAP_ENERGY = {1: 0.3, 2: 1.0, 3: 1.0}
#: The number of further jumps of a hat, in a region whose vertices all lie on its boundary.
GRID_RAGGED = 2.0
#: The spurious coupling that a grid may add within a region, over `tol` · the least eigenvalue.
LEAK_AROUND = 0.005
#: The spurious energy of a unit jump across a unit area of a gap, over `tol` · step · 2 ∫ γ. It is
#: larger if γ ends with a jump than if it decays.
LEAK_ACROSS = {"jump": 0.1, "tail": 0.015}
#: `LEAK_ACROSS` is halved for a gap that is this many steps wider than the kernel's support.
LEAK_STEPS = 3.0
#: The factor on `GRID_RULES` for hats that are cut off, whose errors cancel less.
GRID_CUT_RULES = 0.3
#: The sharpness of the windows that are tried lies around this plus log(1 / tol).
WINDOW_SHARPNESS = 0.0

# A smooth σ(x, y).

#: The share below which a Chebyshev coefficient of σ on a cell, or a jump of σ, is ignored.
SMOOTH_FIT = 2.0
#: The share of the rule on one pair of cells, at the first attempt.
SMOOTH_RULES = Share({1: 0.03, 2: 15.0, 3: 25.0})
#: The factor on `SMOOTH_RULES` for cells that touch, across which σ changes least.
SMOOTH_TOUCHING = {1: 1.0, 2: 1.0, 3: 3.0}
#: The factor on `SMOOTH_RULES` for a cell and a facet of the boundary.
SMOOTH_OUTWARD = {1: 1.0, 2: 1.0, 3: 2.5}
#: The share for the a-posteriori estimate, which comes from the rule's error for σ = 1.
SMOOTH_CHECK = {1: 0.6, 2: 1.2, 3: 3.0}
#: The same for the term with the outside, whose estimate is sharper.
SMOOTH_CHECK_OUTWARD = {1: 0.6, 2: 0.6, 3: 1.5}
#: The estimate's weight for stars that overlap, where σ at the vertices is near its mean.
SMOOTH_CHECK_NEAR = 0.2
#: That weight grows by this times the distance of a hat's centroid from its vertex, in radii.
SMOOTH_CHECK_SKEW = {1: 2.0, 2: 3.5, 3: 2.0}
#: The estimate's weight for the errors that distant cells cause in the entries within a star.
SMOOTH_CHECK_FAR = {1: 2.0, 2: 1.0, 3: 1.0}
#: The factor on the rate at which rules converge for 1 / r. It grows like the fourth root of β.
SMOOTH_STEEPNESS = 0.8
#: The same factor for a cone whose base lies beyond the horizon, so its rays end at the sphere.
TRUNCATED_RAYS = 1.3
#: The fraction of a rule's allowed error below which the profile's terms along a ray are ignored.
SMOOTH_RAYS = 0.1
#: The highest degree of σ on a cell for which two points on each ray suffice.
TWO_POINT_DEGREE = 4
#: The integral along a ray varies on this many feature lengths.
RAY_SMOOTHING = 2.5
#: The jump at the sphere is mollified over ± this times the sum of the cells' radius / degree.
MOLLIFIER_WIDTH = 2.0
#: The error of mollifying for degree one, over the energy share of a layer as wide as the cells.
MOLLIFIER_ERROR = {1: 30.0, 2: 20.0, 3: 16.0}
#: That error falls like this power of the degree.
MOLLIFIER_DECAY = 4
#: When a pair is halved, that error falls like this power of the size of the parts.
MOLLIFIER_HALVING = 3
#: The factor on that error for a cone's base that the sphere cuts: it has a kink and no jump.
CUT_RAYS = 0.3
#: The factor on that error for the rays that leave the mesh.
OUTWARD_KINK = 0.05
#: The share for interpolating σ along the rays that leave the mesh.
OUTWARD_RAYS = 0.2
#: Rays to the boundary mix powers of r, so a rule's error falls only like this power of its points.
OUTWARD_DECAY = 7
#: The table of γ for these rules needs only four terms from this `tol` on.
FOUR_TERMS_FROM = 1e-6
#: The share for writing σ as a sum of products. This is a bound at the sampled points.
SEPARATION_OF_SIGMA = 0.2
#: The largest max σ / min σ for a grid, which spreads the errors of large values over small ones.
GRID_CONTRAST = 1e3
#: Beyond this contrast max σ / min σ, a grid's `tol` falls like the root of the contrast.
GRID_SPARE_CONTRAST = 4.0

# Pairs of cells, for any other σ(x, y).

#: The share of the rule on a pair of cells within the ball, for the radial part of γ.
SMOOTH_CELLS = Share({1: 0.02, 2: 15.0})
#: The same on a pair that the sphere cuts.
CUT_CELLS = Share({1: 0.02, 2: 0.2})
#: The share of a plain outer rule on a cut pair, whose integrand the sphere makes nonsmooth.
ROUGH_CELLS = Share({1: 0.0, 2: 0.05})
#: The share of an outer rule that is split where the sphere grazes the inner cell.
SPLIT_CELLS = Share({1: 1.0, 2: 0.25})
#: The share for replacing σ by a polynomial on a cell.
SIGMA_FIT = Share({1: 0.2, 2: 1.0})
#: The share for a jump of σ inside a cell. A larger jump is refused, or meshed if outside Ω.
SIGMA_JUMPS = Share({1: 0.1, 2: 5.0})
#: The share for replacing the profile by a polynomial along the rays of touching cells.
PROFILE_FIT = 0.01
#: The plain outer rule needs the degree ((radius / horizon)^2.5 / its share) to this power.
ROUGH_DEGREE_POWER = 0.27
#: The error of a split rule with one point on each subinterval. It falls like points⁻⁵.
SPLIT_ERROR = 5e-3
#: Errors at the sphere cancel only if δ exceeds this · (a cell's length + its neighbour's).
COARSE_CELLS = 1.3
#: The least weight of the pairs along the sphere, relative to that for a constant kernel.
LEAST_SPHERE_WEIGHT = 0.02
#: On a part of a cell, the degree that σ needs falls like this power of the part's radius.
SIGMA_DEGREE_POWER = 0.7
#: The degree on a part of a cell does not fall below this.
SIGMA_KEPT_DEGREE = 12
#: σ gets the degree that it needs up to this one, however little a pair of cells contributes.
SIGMA_CHEAP_DEGREE = {1: 12, 2: 8}
#: The contrast max σ / min σ that the shares `..._CELLS` allow for in any case.
USUAL_CONTRAST = 4.0
#: The contrast that `TAIL` allows for in any case.
TAIL_CONTRAST = 20.0
#: The number of pairs of cells whose errors from σ may add up in one row.
CORRELATED_PAIRS = {1: 20, 2: 300}
#: The same for the jumps of σ in cells outside the mesh.
CORRELATED_OUTSIDE = 300.0
#: The relative difference in σ from which two places count as different materials, in far blocks.
MATERIAL_CONTRAST = 0.02
#: The most materials that a cluster basis must span, besides those that its samples meet.
MOST_MATERIALS = 6

# Loads and dual obstacles. Their tolerance is `tol`, times one of the next two factors if it
# applies.

#: For a dual obstacle: the dual basis is larger than the hats, and an error in a bound is one in u.
LOAD_DUAL = 0.1
#: For a factor of ∇v in a form, whose load consists of differences between integrals.
LOAD_FLUX = 0.01
#: The fraction of the tolerance for the estimated error on each cell.
LOAD_CELLS = 0.25
#: The fraction of a cell's allowance for each line along which a cell with a jump is integrated.
LOAD_LINES = 0.125
#: The fraction of that allowance that is always left for the unfinished parts of a cell or line.
LOAD_RESERVE = 0.125
#: The fraction of the tolerance for all cells together, once many samples have been taken.
LOAD_OVERALL = 0.5
#: The distance of the outermost samples from a subcell's boundary, over its size · tolerance.
LOAD_RIM = 0.01
#: The error of a rule, over the residual of a polynomial fit to its samples.
LOAD_ERROR_PER_MISFIT = 3.0
#: The factor of extra accuracy on a few rough cells in 1D, which may hide a singularity.
LOAD_CAUTION = 50.0

# Rounding. Pessimistic bounds, in units of 2⁻⁵², decide whether the error is measured.

#: This times the largest coordinate or distance, over the least altitude of a cell.
ROUNDING_OF_DISTANCES = 100.0
#: This times the cube of thin cells' aspect ratio, summed over the hats within a cell's length, and
#: less if the operator is stiff across them.
ROUNDING_OF_STRETCHED = {2: 6.0, 3: 10.0}
#: The same factor of the thinnest hat, times this and the error bound of the worst pair of facets.
ROUNDING_OF_WORST_PAIR = 0.02
#: That error counts as at least this times `CONE_ROUNDING`, which several pairs may reach.
ROUNDING_OF_USUAL_PAIRS = 12.0
#: For regions and free boundaries, this times that bound times the condition number.
ROUNDING_OF_THIN_REGIONS = 0.01
#: This times the condition number. Gaussians and users' profiles may fall steeply, and cancel more.
ROUNDING_OF_ENTRIES = {"powers": 100.0, "steep": 1000.0}
#: This times the cancellation in the terms of a region's boundary.
ROUNDING_OF_RIMS = 30.0
#: The aspect ratio from which cells count as thin.
ROUNDING_ASPECT = 5.0
#: The second matrix, against which the error is measured, is this many times more accurate.
REFERENCE_GAIN = 30.0
#: The fraction of `tol` from which a measured error causes a warning; the measurement is low.
ROUNDING_WARNING = 0.7

# Directional kernels.

#: The share for compressing a kernel's odd part in 1D, relative to the least eigenvalue.
ODD_BLOCKS = 0.003
#: The share for the estimated error of each panel of the polar rules in 2D and 3D.
POLAR_RULES = {2: 0.03, 3: 0.1}
#: The longest panel of those rules at `tol=1e-4`, in steps of the grid.
POLAR_PANEL = 5.0
#: The share for truncation and aliasing on the grid.
DIRECTIONAL_GRID = {2: 0.4, 3: 0.4}
#: The factor on the least altitude in that bound: no mode is in the worst direction everywhere.
DIRECTIONAL_SLACK = {2: 1.7, 3: 2.5}
#: The factor on `DIRECTIONAL_GRID` for the sparse format, which drops entries past the horizon.
DIRECTIONAL_SPARSE = 0.3

# Data beyond the mesh. Their load is as accurate as the mesh allows, and not to `tol`.

#: The Gauss points along each side of a box outside the mesh.
EXTERIOR_POINTS = {1: 6, 2: 6, 3: 4}
#: The number of shells of boxes for an infinite horizon, each twice as far out as the one before.
EXTERIOR_SHELLS = {1: 120, 2: 64, 3: 32}
#: The least distance of a box's centre from the mesh, over its side.
EXTERIOR_DISTANCE = {1: 4.0, 2: 1.3, 3: 1.3}
#: The side, in longest edges of the nearest cells, below which no box is halved.
EXTERIOR_CELLS = {1: 0.75, 2: 4.0, 3: 3.0}
#: The upper limit of that side on a coarse mesh, in radii of the mesh.
EXTERIOR_COARSEST = {1: 0.2, 2: 0.3, 3: 0.6}
#: The least spacing over which a jump of the kernel is mollified, over the nearest cell's size.
EXTERIOR_LEAST_BLUR = 0.4
#: The longest side of a box, over the length on which the kernel varies.
EXTERIOR_FEATURE = 3.0
#: The number of boxes along a radius at which the kernel jumps, at `tol=1e-4`.
EXTERIOR_STEPS = {1: 200.0, 2: 6.0, 3: 2.0}
#: The half width of the triangular mollifier for a jump, over the mean spacing of the points.
EXTERIOR_BLUR = 1.1
#: The distance, in longest edges, below which the kernel is tapered off; it is 0 at half of it.
EXTERIOR_TAPER = 0.8
#: The relative error allowed in compressing the kernel, over (h / distance)².
EXTERIOR_BLOCKS = 0.01
#: The upper limit of that error. It sets how much the result depends on the number of ranks.
EXTERIOR_CAP = 1e-4
#: The relative error allowed near a mollified jump, where the rules are no more accurate.
EXTERIOR_ROUGH_BLOCKS = {1: 1e-5, 2: 0.002, 3: 0.002}
#: The distance from the mesh over the spacing of the first samples of the data.
EXTERIOR_SAMPLING = {1: 1000.0, 2: 25.0, 3: 6.0}
#: The share for the error of the data's integral over a box.
EXTERIOR_DATA = 0.1
#: The estimated error of all those integrals that causes a warning.
EXTERIOR_WARNING = 0.01
#: For the first moment of a piecewise kernel: the distances of a cell from a facet, over the sum of
#: their radii, at which the rules change to the next of `MOMENT_DEGREES`.
MOMENT_DISTANCES = (1.2, 4.0)
#: The degrees of the rules for a cell and a facet, from near to far.
MOMENT_DEGREES = {1: (11, 11, 5), 2: (5, 6, 3), 3: (3, 3, 2)}
#: The number of points on each edge of a facet, in the nearest of those ranges.
MOMENT_POINTS = 8

# Integral terms.

#: The share for compressing blocks and for the rule on their cells.
INTEGRAL_BLOCKS = 0.1
#: The estimated error on a pair of cells, over the change from the previous degree.
INTEGRAL_RULES = {1: 20.0, 2: 2.0, 3: 1.0}
#: The share for a bound on the modes that a grid drops. It is sharpest for faces a horizon apart.
INTEGRAL_GRID = {2: 4.0, 3: 5.0}
#: The fraction of a boundary hat at wavenumbers above k is about this / (k · least altitude).
INTEGRAL_CUT_WAVES = {2: 0.5, 3: 0.5}
#: The share of the rules that integrate hats against B-splines.
INTEGRAL_SPREADING = 0.3
