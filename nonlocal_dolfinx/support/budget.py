"""The error budget: how `tol` is shared out, and every fitted constant of the error models.

Each source of error has a model, and is made so accurate that the model gives its share of `tol`.
The models are crude, so a share may exceed one. Keys 1, 2 and 3 are the dimension of the mesh.

Two commands fit the numbers again. Run `make sweep` after changing any.

    python accuracy/fit.py                    all the `Share`s together, from the last sweep
    python accuracy/tune.py NAME [KEY]        any one number, such as HAT_GAUSS_RATE 2
"""


class Share(dict[int, float]):
    """A multiple of `tol` for each dimension, which is read anew in each assembly."""


#: Of `tol`, for cutting off a kernel that has died away. This one is a bound, and needs no fit.
TAIL = 0.01
#: The length on which γ varies, over that from the decay of its Chebyshev coefficients.
FEATURE_LENGTH = 2.5

# The facet formula.

#: What the rule on one pair of facets adds to the row sums, which smooth functions feel.
FACET_ROW_SUMS = Share({1: 0.0, 2: 0.3, 3: 2.0})
#: What it adds to the energy of the shortest waves.
FACET_SHORT_WAVES = Share({1: 0.0, 2: 0.002, 3: 0.014})
#: The same for the short part of a split kernel. It has no jump, and few pairs share the error.
FADING_SHORT_WAVES = Share({1: 0.0, 2: 0.004, 3: 0.04})
#: The part of those for facets that touch. They are few, but their errors add up most.
TOUCHING_FACETS = {1: 1.0, 2: 0.1, 3: 0.03}
#: The table of H where a profile is not smooth. Entries that it would spoil take a slower formula.
LINE_TABLE = Share({1: 0.01})
#: In 1D, rounding costs an entry this times (distance from the zero of H / length of cells)³.
LINE_ROUNDING = 1e-12
#: In 3D a table of H needs only four terms from this `tol` on, and up to this ratio of cell sizes.
FOUR_TERMS = {"tol": 1e-4, "grading": 1e3}
#: The least gap, in radii, at which two facets are integrated without a closer look.
FACET_CLEARANCE = 0.3
#: The part of H that no polynomial captures has this factor on its terms from γ and from γ's tail.
SINGULAR_PART = 0.1
#: The error of a rule of degree p is this times that part times rate^(p + 1), on a segment.
SEGMENT_ERROR = 0.5
#: The same on a triangle, by p. Beyond the last, it falls like p⁻³.
TRIANGLE_ERROR = {2: 0.5, 3: 0.12, 4: 0.11, 5: 0.16, 6: 0.056, 7: 0.032, 8: 0.024}
#: Where only a triangle's corner is near the other facet, its rate improves by the factor
#: 1 − rate · x, where x = slope · distance / radius − offset is kept between 0 and most.
CORNER_RELIEF = {"slope": 0.36, "offset": 0.09, "most": 0.4}
#: A jump in γ costs this times γ times radius⁴, over (p + 1) to the power below.
JUMP_ERROR = {"segment": 0.25, "triangle": 0.0045}
#: That power. Over the triangles of a regular mesh the errors add up, and so fall more slowly.
JUMP_DECAY = {"segment": 5.0, "triangle": 3.3}
#: For c shared vertices that error is divided by 1 + c · this, as H is averaged along rays.
JUMP_DAMPING = 3.0
#: Like `JUMP_ERROR`, for a profile that oscillates. That error also falls by a rate with each p.
WAVE_ERROR = {"segment": 0.25, "triangle": 0.02}
#: Like `JUMP_DECAY`, for the same.
WAVE_DECAY = {"segment": 4.0, "triangle": 3.3}
#: A Toeplitz stencil is this much more accurate than `tol`: its errors repeat, and cannot cancel.
STENCIL_GAIN = 10.0

# The boundaries of regions.

#: The rule on one pair of facets, of which at least one lies on such a boundary.
RIM_TERMS = Share({2: 0.002, 3: 0.02})
#: The part of that for facets that touch.
RIM_TOUCHING = 0.3
#: The most by which a term is made more accurate than `tol`, where the regions have little energy.
MOST_GAIN = {1: 1e6, 2: 1e4, 3: 1e2}
#: The share of a kernel's energy that the error models can spare at a boundary.
CONFINED = 0.7
#: The part of a star's volume that the ball covers, for the last vertices that a region reaches.
GRAZING_VOLUME = 0.05
#: Two bodies are strongly joined if a step between them has this many times less energy at most
#: than if they touched.
STRONG_JOINT = 20.0
#: Of that ratio, how much more accurate than `tol` a weaker joint is made.
JOINT_GAIN = 0.02
#: A joint counts if its energy is this many times the rounding error of that within the bodies.
JOINT_ABOVE_ROUNDING = 2e4
#: A vertex counts as out of reach if its energy is below this times the error that is allowed.
OUT_OF_REACH = 0.1
#: A derivative multiplies the error of a rule of degree p by this · (p + 1) / its length scale.
RIM_DERIVATIVE = 1.0

# Rules for hats that lie apart. A hat's size is its radius over the length on which γ varies.

#: The rules, over one octave of distances.
HAT_RULES = Share({1: 0.1, 2: 0.5, 3: 0.8})
#: As a Gauss rule, one of order m has the relative error this · (rate · size)^2m.
HAT_GAUSS_ERROR = 2.5
#: That rate, for small sizes.
HAT_GAUSS_RATE = {1: 0.62, 2: 0.48, 3: 0.42}
#: The rate grows by this times size².
HAT_GAUSS_GROWTH = {1: 0.38, 2: 0.0, 3: 0.0}
#: A hat is no product of functions of one variable, which adds this · (rate · size)^(m + 1).
HAT_MIXED_ERROR = {1: 0.0, 2: 0.02, 3: 0.02}
#: That rate.
HAT_MIXED_RATE = 0.5
#: In 2D a grid of points cannot follow a hexagon's corners, which multiplies that error, by m.
HAT_CORNER_FACTOR = {1: 1.0, 2: 1.0, 3: 1.0, 4: 5.0, 5: 30.0}
#: The part of the other hat's radius within which its weight lies.
HAT_BULK = {1: 1.0, 2: 0.6, 3: 0.6}
#: The least gap between the balls around two stars, in radii, at which these rules serve.
HAT_CLEARANCE = 0.1
#: In 3D they serve for any stars that do not overlap, if their vertices are this many radii apart.
HAT_LEAST_DISTANCE = 1.4
#: In 2D and 3D, closer points of two rules count as this part of the vertices' distance apart.
HAT_CLOSEST = 0.2
#: Even a table of a power of r needs six terms, not four, if γ is this times its allowed error.
SIX_TERMS_FROM = 1e8

# Far blocks.

#: Interpolating γ at a few points of a cluster.
INTERPOLATION = Share({1: 0.02, 2: 0.4, 3: 1.5})
#: Keeping only the principal components of that interpolant.
PROJECTION = Share({1: 0.01, 2: 0.15, 3: 0.2})
#: Dropping the last rows and columns of a far block.
TRUNCATION = Share({1: 0.02, 2: 0.2, 3: 0.2})
#: The least gap between the clusters of a far block, over their longest side.
SEPARATION = {1: 0.7071, 2: 0.5233, 3: 0.4667}
#: The first guess of a leaf's rank is this · digits^(1 + n/4), for the digits that γ needs.
RANK_PER_DIGIT = {1: 2.0, 2: 7.0, 3: 26.0}
#: The samples of γ that are taken for each point of interpolation that is expected.
OVERSAMPLING = {1: 5.0, 2: 2.2, 3: 2.2}
#: Further, evenly spaced samples for each length on which γ varies.
EVEN_PROXIES = {1: 4, 2: 12, 3: 40}
#: Below a `tol` of 1e-4 they grow like this power of its digits, lest a narrow shell fall between.
EVEN_PROXY_GROWTH = {1: 3.0, 2: 0.0, 3: 0.0}
#: A γ that grows with the distance counts as this many such lengths more.
GROWTH_LENGTHS = 6
#: Of the other samples, the part at the least gap, the part between, and how those crowd to it.
PROXY_DEPTHS = {"nearest": 0.2, "between": 0.75, "power": 2.5}
#: The longest side of a cluster in a far block, in lengths on which γ varies.
LONGEST_SIDE = 4.0
#: The distance at which the digits that a basis needs are judged, over the least gap.
TYPICAL_GAP = 1.5
#: Each degree of the rule on a leaf's cells multiplies its error by min(slope · size, most),
#: where the size is a star's radius over its distance from far points.
LEAF_RULE_RATE = {"slope": 0.15, "most": 0.4}
#: The least degree of that rule.
LEAF_RULE_DEGREE = {1: 15, 2: 4, 3: 4}
#: What single precision costs, over the square of the cells' aspect.
SINGLE_PRECISION = 2e-7

# The grids of the split format.

#: Dropping and confusing short waves on the finest grid. This is nearly a bound, and not a fit.
FINE_GRID = Share({1: 0.3, 2: 0.4, 3: 0.4})
#: The same on each coarser grid, where accuracy is cheap.
COARSE_GRID = Share({1: 0.05, 2: 0.05, 3: 0.1})
#: The rules that integrate hats against B-splines.
GRID_RULES = Share({1: 0.1, 2: 1.0, 3: 1.0})
#: The rules for the mass matrices that the grid weights, where hats are cut off.
GRID_MASSES = Share({1: 0.01, 2: 0.3, 3: 0.5})
#: The part of a P1 function in waves shorter than 1 / k is (this / (k · least altitude))³ at most.
GRID_HAT_WAVES = 3.0
#: What single precision costs in those integrals, over the root of the condition number.
GRID_SINGLE_PRECISION = 1e-6
#: If it is cut off at a boundary, its jump acts like a part of this / (k · least altitude).
GRID_CUT_WAVES = 0.5
#: The energy of such a jump, over that of the long part of γ alone, which is all that spans a gap.
GRID_GAP_ENERGY = {1: 0.3, 2: 1.0, 3: 1.0}
#: How many more jumps a hat has in a region that is all boundary.
GRID_RAGGED = 2.0
#: Of `tol` times the least eigenvalue, what a grid may add between any two places of a region.
LEAK_AROUND = 0.005
#: Of `tol` times its step and 2 ∫ γ, what it may add for a unit jump across a unit area of a gap.
#: It is more where γ ends with a jump than where it dies away.
LEAK_ACROSS = {"jump": 0.1, "tail": 0.015}
#: That is halved for a gap that is this many steps wider than the kernel reaches.
LEAK_STEPS = 3.0
#: The part of `GRID_RULES` for hats that are cut off, whose errors cancel less.
GRID_CUT_RULES = 0.3
#: The sharpness of the windows that are tried lies around this plus log(1 / tol).
WINDOW_SHARPNESS = 0.0

# A smooth σ(x, y).

#: Of `tol`: a term of σ on a cell, or a jump, that is too small to matter.
SMOOTH_FIT = 2.0
#: The rule on one pair of cells, at the first attempt.
SMOOTH_RULES = Share({1: 0.03, 2: 15.0, 3: 25.0})
#: The factor on that for cells that touch, which share most of the change of σ.
SMOOTH_TOUCHING = {1: 1.0, 2: 1.0, 3: 3.0}
#: The same for a cell and a facet of the boundary.
SMOOTH_OUTWARD = {1: 1.0, 2: 1.0, 3: 2.5}
#: Of `tol`, for the error that is then estimated from the rule's error for σ = 1.
SMOOTH_CHECK = {1: 0.6, 2: 1.2, 3: 3.0}
#: The same for the term with the outside, whose estimate is sharper.
SMOOTH_CHECK_OUTWARD = {1: 0.6, 2: 0.6, 3: 1.5}
#: The weight in that estimate of stars that overlap: σ at their vertices is about its mean there.
SMOOTH_CHECK_NEAR = 0.2
#: It grows by this times the distance of a hat's centroid from its vertex, over its radius.
SMOOTH_CHECK_SKEW = {1: 2.0, 2: 3.5, 3: 2.0}
#: The weight in it of what far partners leave in the entries within a star.
SMOOTH_CHECK_FAR = {1: 2.0, 2: 1.0, 3: 1.0}
#: The factor on the rate at which rules converge for 1 / r. It grows like the fourth root of β.
SMOOTH_STEEPNESS = 0.8
#: That factor for a base beyond the horizon, whose rays end at the sphere.
TRUNCATED_RAYS = 1.3
#: Of the error allowed in a rule: the terms of the profile along a ray that it may ignore.
SMOOTH_RAYS = 0.1
#: The highest degree of σ on a cell for which two points on each ray suffice.
TWO_POINT_DEGREE = 4
#: The integral along a ray varies on this many times the length on which γ does.
RAY_SMOOTHING = 2.5
#: The jump at the sphere is spread to each side by this times the cells' radii over their degrees.
SPREAD_JUMP_WIDTH = 2.0
#: The error of that, over the share of a layer as wide as those radii, for the degree one.
SPREAD_JUMP_ERROR = {1: 30.0, 2: 20.0, 3: 16.0}
#: The power of the degree by which it falls.
SPREAD_JUMP_DECAY = 4
#: The power of the size of its parts by which it falls as a pair is halved.
SPREAD_JUMP_HALVING = 3
#: The part of that error for a base that the sphere cuts, whose rays have a kink and no jump.
CUT_RAYS = 0.3
#: The same for the rays that leave the mesh.
OUTWARD_KINK = 0.05
#: Of `tol`, for interpolating σ along the rays that leave the mesh.
OUTWARD_RAYS = 0.2
#: Rays to the boundary mix powers of r, so a rule's error falls only like this power of its points.
OUTWARD_DECAY = 7
#: Of `tol`, for writing σ as a sum of products. This is a bound where it is sampled.
SEPARATION_OF_SIGMA = 0.2
#: The most contrast of σ for a grid, which spreads the errors of large values over the small ones.
GRID_CONTRAST = 1e3
#: The contrast that a grid can spare. Beyond it, its `tol` falls like the root of the contrast.
GRID_SPARE_CONTRAST = 4.0

# Pairs of cells, for any other σ(x, y).

#: The rule on a pair of cells within the ball, for the radial part of γ.
SMOOTH_CELLS = Share({1: 0.02, 2: 15.0})
#: The same on a pair that the sphere cuts.
CUT_CELLS = Share({1: 0.02, 2: 0.2})
#: A plain outer rule on such a pair, for the roughness that the sphere gives its integrand.
ROUGH_CELLS = Share({1: 0.0, 2: 0.05})
#: An outer rule that is split where the ball grazes the inner cell.
SPLIT_CELLS = Share({1: 1.0, 2: 0.25})
#: Replacing σ by a polynomial on a cell.
SIGMA_FIT = Share({1: 0.2, 2: 1.0})
#: A jump of σ that stays inside a cell. A larger one is refused, or outside the mesh followed.
SIGMA_JUMPS = Share({1: 0.1, 2: 5.0})
#: Of `tol`, for replacing the profile by a polynomial along the rays of touching cells.
PROFILE_FIT = 0.01
#: The plain outer rule needs the degree ((radius / horizon)^2.5 / its share) to this power.
ROUGH_DEGREE_POWER = 0.27
#: The error of a split rule with one point on each piece. It falls like points⁻⁵.
SPLIT_ERROR = 5e-3
#: Errors at the sphere cancel only if the horizon is this many times a cell and its neighbour long.
CROWDED_CELLS = 1.3
#: The least weight of the pairs along the sphere, beside those of a constant kernel.
LEAST_RIM_WEIGHT = 0.02
#: On a part of a cell, the degree that σ needs falls like this power of the part's radius.
SIGMA_DEGREE_POWER = 0.7
#: But it does not fall below this degree.
SIGMA_KEPT_DEGREE = 12
#: σ gets the degree that it needs up to this one, however little a pair of cells weighs.
SIGMA_CHEAP_DEGREE = {1: 12, 2: 8}
#: The ratio of the largest σ to the least that the shares of `..._CELLS` allow for in any case.
USUAL_CONTRAST = 4.0
#: The same for `TAIL`.
TAIL_CONTRAST = 20.0
#: How many pairs of cells may have errors from σ that add up in one row.
ALIKE_PAIRS = {1: 20, 2: 300}
#: The same for the jumps of σ in cells outside the mesh.
ALIKE_OUTSIDE = 300.0
#: The relative difference in σ from which two places count as different materials, in far blocks.
MATERIAL_CONTRAST = 0.02
#: The most materials that a basis is made to span, besides those that its samples meet.
MOST_MATERIALS = 6

# Loads and dual obstacles. Their tolerance is `tol`, or for these two the given part of it.

#: A dual obstacle: the dual basis is larger than the hats, and an error in a bound is one in u.
LOAD_DUAL = 0.1
#: A factor of ∇v in a form: the load is made of the differences between its integrals.
LOAD_FLUX = 0.01
#: Of the tolerance, for the estimated error on each cell.
LOAD_CELLS = 0.25
#: Of that, for each of the lines along which a cell with a jump is integrated.
LOAD_LINES = 0.125
#: Of the same, what is always left for the rest of a cell or a line, whatever its other parts took.
LOAD_RESERVE = 0.125
#: Of the tolerance, for the error on all cells together once many samples have been spent.
LOAD_OVERALL = 0.5
#: Times the tolerance: how far inside a piece of a cell its outermost samples lie, over its size.
LOAD_RIM = 0.01
#: The error of a rule, over the part of its samples that no polynomial fits.
LOAD_ERROR_PER_MISFIT = 3.0
#: How much more is asked of a few rough cells in 1D, which may hide a singularity.
LOAD_CAUTION = 50.0

# Rounding. Four pessimistic bounds, in units of 2⁻⁵², tell whether an assembly must look closer.

#: This times the largest coordinate or distance, over the least altitude of a cell.
ROUNDING_OF_DISTANCES = 100.0
#: This times a power of the aspect of thin cells, and less if the operator is stiff across them.
ROUNDING_OF_STRETCHED = 500.0
#: This times the condition number. Gaussians and users' profiles may fall steeply, and cancel more.
ROUNDING_OF_ENTRIES = {"powers": 100.0, "steep": 1000.0}
#: This times the cancellation in the terms of a region's boundary.
ROUNDING_OF_RIMS = 30.0
#: The aspect from which cells count as thin.
ROUNDING_ASPECT = 5.0
#: The part of `tol` from which a measured error earns a warning, as the measure misses some of it.
ROUNDING_WARNING = 0.7

# Directional kernels.

#: Of `tol` times the least eigenvalue, for compressing the odd part of a kernel in 1D.
ODD_BLOCKS = 0.003
#: Of `tol`, for the estimated error of each panel of the polar rules in 2D and 3D.
POLAR_RULES = {2: 0.03, 3: 0.1}
#: The longest panel of those rules at `tol=1e-4`, in steps of the grid.
POLAR_PANEL = 5.0
#: Of `tol`, for the waves that the grid drops or confuses.
DIRECTIONAL_GRID = {2: 0.4, 3: 0.4}
#: The factor on the least altitude in that bound, whose waves never all meet the worst direction.
DIRECTIONAL_SLACK = {2: 1.7, 3: 2.5}
#: The part of `DIRECTIONAL_GRID` for the sparse format, which drops what leaks past the horizon.
DIRECTIONAL_SPARSE = 0.3

# Data beyond the mesh. Their load is as accurate as the mesh allows, and not to `tol`.

#: The Gauss points along each side of a box outside the mesh.
EXTERIOR_POINTS = {1: 6, 2: 6, 3: 4}
#: The shells of boxes at an infinite horizon, each twice as far out as the one before.
EXTERIOR_SHELLS = {1: 120, 2: 64, 3: 32}
#: The least distance of a box's centre from the mesh, over its side.
EXTERIOR_DISTANCE = {1: 4.0, 2: 1.3, 3: 1.3}
#: The side, in longest edges of the nearest cells, below which no box is halved.
EXTERIOR_CELLS = {1: 0.75, 2: 4.0, 3: 3.0}
#: The most that this side may be on a coarse mesh, in radii of the mesh.
EXTERIOR_COARSEST = {1: 0.2, 2: 0.3, 3: 0.6}
#: Of the nearest cell's size, the least spacing that a jump of the kernel is blurred to.
EXTERIOR_LEAST_BLUR = 0.4
#: The longest side over the length on which the kernel varies.
EXTERIOR_FEATURE = 3.0
#: The number of boxes along a radius at which the kernel jumps, at `tol=1e-4`.
EXTERIOR_STEPS = {1: 200.0, 2: 6.0, 3: 2.0}
#: The half width of the hat that blurs such a jump, over the mean spacing of the points.
EXTERIOR_BLUR = 1.1
#: The distance, in longest edges, below which the kernel is faded out. It ends at half of that.
EXTERIOR_FADE = 0.8
#: Of (h / distance)², the relative error allowed in compressing the kernel.
EXTERIOR_BLOCKS = 0.01
#: The most that this error may be. It sets how much the number of ranks matters.
EXTERIOR_CAP = 1e-4
#: The relative error allowed where it has a blurred jump, which the rules follow no better.
EXTERIOR_ROUGH_BLOCKS = {1: 1e-5, 2: 0.002, 3: 0.002}
#: The distance from the mesh over the spacing of the first samples of the data.
EXTERIOR_SEEN = {1: 1000.0, 2: 25.0, 3: 6.0}
#: Of `tol`, for the error of the data's integral over a box.
EXTERIOR_DATA = 0.1
#: The estimated error of all those integrals that earns a warning.
EXTERIOR_WARNING = 0.01
#: For the first moment of a piecewise kernel: the distances of a cell from a facet, over the sum
#: of their radii, from which the next degree of their rules serves.
MOMENT_DISTANCES = (1.2, 4.0)
#: Those degrees.
MOMENT_DEGREES = {1: (11, 11, 5), 2: (5, 6, 3), 3: (3, 3, 2)}
#: The points on each edge of a facet that lies closest.
MOMENT_POINTS = 8

# Integral terms.

#: Of `tol`, for compressing blocks and for the rule on their cells.
INTEGRAL_BLOCKS = 0.1
#: The error of a pair of cells that counts, over the change from the degree before.
INTEGRAL_RULES = {1: 20.0, 2: 2.0, 3: 1.0}
#: Of `tol`, for a bound on the waves that a grid drops. Faces a horizon apart come nearest.
INTEGRAL_GRID = {2: 4.0, 3: 5.0}
#: Their part in a hat on the boundary is about this / (k · least altitude).
INTEGRAL_CUT_WAVES = {2: 0.5, 3: 0.5}
#: Of `tol`, for the rules that integrate hats against B-splines.
INTEGRAL_SPREADING = 0.3
