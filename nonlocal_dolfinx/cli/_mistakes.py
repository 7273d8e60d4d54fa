"""Helping with names that are misspelt, or that other papers and programs use for ours."""

import difflib
import re
from collections.abc import Collection, Iterable

_LIKENESS = 0.8
_LEAST_STEM = 4  # letters, as in "frac"

# By our name: other words for it, in lower case and without separators. One word may stand for
# several names, since only those that are valid at its place are looked at.
_USUAL_WORDS = {
    # Sections
    "mesh": "domain geometry grid omega discretisation discretization showmesh plotmesh drawmesh "
    "edges showedges wireframe",
    "kernel": "operator gamma model",
    "problem": "equation pde data physics boundary",
    "time": "timestepping stepping evolution transient timestep",
    "solver": "solve numerics options petsc assembly ksp snes",
    "output": "out results result export io postprocessing plots",
    # [mesh]
    "file": "path filename name mesh meshfile msh geo vtu vtk pvd xdmf series paraview",
    "shape": "type kind domain geometry",
    "h": "dx size meshsize cellsize elementsize hmax lc spacing resolution",
    "n": "nx cells elements ncells numcells nelements numelements intervals resolution",
    "element": "space functionspace family degree fem dg discontinuous",
    "a": "left xmin start",
    "b": "right xmax",
    "radius": "r",
    "vertices": "points corners coordinates outline",
    "collar": "layer halo padding buffer interactiondomain",
    "grading": "mu graded refinement",
    "interior": "omega inside",
    "regions": "materials subdomains groups tags",
    "unit": "units lengthunit",
    "error": "target targeterror errortarget maxerror goal adapt adaptive adaptivity amr refine "
    "errortol errortolerance relativeerror relerror",
    "dofs": "dof ndofs numdofs maxdofs maxdof targetdofs unknowns maxunknowns budget",
    # [kernel]
    "type": "kind family name shape kernel",
    "s": "alpha order exponent power fractionalorder",
    "horizon": "delta δ radius r range cutoff support truncation interactionradius epsilon eps",
    "sigma": "σ c scale scaling coefficient constant normalisation normalization amplitude",
    "width": "std stddev variance lengthscale bandwidth",
    "decay": "lambda λ tempering rate",
    "profile": "gamma γ function formula weight influence",
    "singularity": "beta β",
    "metric": "anisotropy tensor",
    "terms": "kernels summands",
    # [problem]
    "jumps": "discontinuous continuous pin pinned",
    "f": "rhs source load force forcing righthandside sourceterm",
    "obstacle": "psi ψ phi chi lower lowerbound lowerobstacle lb barrier payoff",
    "upper": "upperbound upperobstacle ub ceiling",
    "g": "dirichlet ud exteriorvalue exteriordata boundaryvalue volumeconstraint",
    "epsilon": "eps ε penalty penalisation penalization",
    "reaction": "c potential absorption",
    "diffusion": "diffusivity conductivity viscosity kappa nu",
    "drift": "velocity advection convection wind",
    "eigenvalues": "modes eigenpairs eigenmodes eigs nev spectrum",
    "exterior": "neumann outside",
    "bcs": "bc boundary boundarycondition boundaryconditions",
    # [time]
    "initial": "u0 uinit ic init initialcondition initialvalue initialdata",
    "end": "t tend tf tfinal tmax finaltime endtime final stop duration",
    "steps": "dt tau τ deltat timestep stepsize h n nt nsteps numsteps timesteps",
    "times": "t0 start tstart starttime tspan",
    "order": "scheme method integrator theta",
    # [solver]
    "format": "storage matrix matrixformat compression method",
    "tol": "tolerance accuracy precision rtol eps epsilon",
    "petsc_options": "petsc options ksp snes pc preconditioner maxit maxiter maxiterations atol",
    # [output]
    "plot": "figure fig image picture png pdf svg",
    "matrix": "stiffness stiffnessmatrix npy npz",
    "save": "checkpoint solution h5 hdf5 store",
    "points": "probes probe samples at sensors",
    "dpi": "resolution ppi",
    "estimate": "error errorestimate estimateerror estimator indicator indicators aposteriori",
    # Choices
    "interval": "line segment 1d unitinterval",
    "rectangle": "square unitsquare",
    "disk": "circle disc unitdisk",
    "lshape": "l",
    "polygon": "triangle",
    "box": "cube unitcube cuboid brick",
    "ball": "sphere unitball",
    "fractional": "fractionallaplacian riesz stable levy truncatedfractional powerlaw",
    "constant": "indicator uniform tophat box characteristic",
    "peridynamic": "pd bondbased inversedistance",
    "gaussian": "normal rbf",
    "tempered": "cgmy temperedfractional exponential",
    "radial": "custom isotropic user",
    "directional": "anisotropic nonsymmetric unsymmetric",
    "fixed": "dirichlet zero",
    "free": "neumann insulated regional censored natural",
    "nodal": "pointwise lumped",
    "dual": "biorthogonal weak",
    "auto": "default",
    "dense": "full",
    "sparse": "csr aij",
    "hierarchical": "h h2 hmatrix h2matrix hmat fmm aca",
    "toeplitz": "fft circulant",
    # Formulas
    "log": "ln",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "atan2": "arctan2",
    "abs": "fabs",
    "sign": "sgn",
    "min": "minimum fmin",
    "max": "maximum fmax",
    "where": "if ifelse conditional heaviside",
    "inf": "infinity infty",
    "r": "radius rho norm",
    "t": "time",
}
# Where renaming alone would give another problem.
_CAVEATS = {
    ("alpha", "s"): "For (−Δ)^(α/2), s is α/2.",
    ("variance", "width"): "It is a length, not its square.",
    **dict.fromkeys(
        ((word, "error") for word in ("adapt", "adaptive", "adaptivity", "amr", "refine")),
        "A target such as error = 0.02 makes the mesh adaptive.",
    ),
    **dict.fromkeys(
        ((word, "error") for word in ("relativeerror", "relerror")),
        "It is absolute, in the energy norm.",
    ),
    **dict.fromkeys(
        ((word, "steps") for word in ("dt", "tau", "τ", "deltat", "timestep", "stepsize", "h")),
        "It is their number: end divided by the length of a step.",
    ),
}


def usual_name(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is another spelling of, or a usual word for."""
    plain, names = _plain(word), list(choices)
    same = [name for name in names if _plain(name) == plain]
    return next(iter(same + [name for name in names if plain in _others(name)]), None)


def nearest(word: str, choices: Collection[str]) -> str | None:
    """The choice that `word` most likely stands for; None if all are far-fetched."""
    if name := usual_name(word, choices):
        return name
    scores = [
        (_likeness(_plain(word), spelling), name)
        for name in choices
        for spelling in (_plain(name), *(other for other in _others(name) if len(other) > 5))
    ]
    score, name = max(scores, key=lambda scored: scored[0], default=(0.0, None))
    return name if score >= _LIKENESS else None


def did_you_mean(word: str, name: str | None, shown: str | None = None) -> str:
    """The end of a sentence about `word`, with the suggestion `name` if there is one."""
    if name is None:
        return "."
    return f"; did you mean {shown or repr(name)}? {_CAVEATS.get((_plain(word), name), '')}".strip()


def hint(word: str, choices: Collection[str]) -> str:
    """`did_you_mean` for the nearest choice."""
    return did_you_mean(word, nearest(word, choices))


def _plain(word: str) -> str:
    return re.sub(r"[\s_-]", "", word.lower())


def _others(name: str) -> list[str]:
    return _USUAL_WORDS.get(name, "").split()


def _likeness(word: str, name: str) -> float:
    ratio = difflib.SequenceMatcher(None, word, name).ratio()
    if word[:1] != name[:1]:  # "fraction" is no misspelt "reaction"
        return ratio if ratio > 0.9 else 0.0
    is_stem = len(word) >= _LEAST_STEM and name.startswith(word)
    return max(ratio, _LIKENESS * (is_stem or sorted(word) == sorted(name)))
