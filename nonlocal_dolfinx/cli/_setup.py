"""From a problem file's sections to meshes, kernels and data."""

import functools
import inspect
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from .. import kernels, meshes
from ..kernels import ordered
from ..spaces import continuous_space
from ..spaces.fields import Interpolated
from ..support.base import Array, comm_of
from ._adapting import TARGETS
from ._problem_file import Section
from ._start import with_coarse_size

_SHAPES = ("interval", "rectangle", "disk", "lshape", "polygon", "box", "ball")
_FAMILIES = tuple(name for name in kernels.__all__ if name.islower())
VARIABLES = ("x", "y", "z", "r", "t")
_PAIR = ("x1", "y1", "z1", "x2", "y2", "z2")


def make_domain(section: Section, *, coarse: bool = False) -> meshes.Domain:
    """Read or make the mesh. A shape needs no size if it may be `coarse`."""
    section = section.without("regions", "element", *TARGETS)
    if ("file" in section) == ("shape" in section):
        raise section.error(
            "file", 'give either file = "NAME.msh" or a shape, such as shape = "disk".'
        )
    if "file" in section:
        section.only(("file", "h", "interior", "collar", "unit"), "a mesh file")
        given = {
            key: section.get(key, (str, int, list), "the names or tags of groups")
            for key in ("interior", "collar")
            if key in section
        }
        if "unit" in section:
            given["unit"] = section.get("unit", str, 'a unit of length such as "m" or "mm"')
        return meshes.read_mesh(
            section.path("file"), h=section.number("h") if "h" in section else None, **given
        )
    shape = section.choice("shape", _SHAPES)
    if coarse:
        section = with_coarse_size(section, shape)
    if shape == "interval" and "h" in section and "n" not in section:
        a, b = (
            section.number(key) if key in section else default
            for key, default in (("a", 0), ("b", 1))
        )
        cells = (b - a) / (section.number("h") or math.nan)
        if not 0 < cells < math.inf:
            raise section.error("h", "must be positive, and a below b.")
        section = section.without("h").having("n", math.ceil(cells * (1 - 1e-12)))

    def read(key: str) -> Any:
        if key in ("lower", "upper", "vertices", "holes"):
            return section.numbers(key, "a list in [brackets]")
        return section.whole(key) if key == "n" else section.number(key)

    return _called(section, "shape", getattr(meshes, shape), read)


def make_kernel(section: Section) -> kernels.Kernel:
    """The kernel of a `[kernel]` section, or of one of its `terms`."""
    kind = section.choice("type", (*_FAMILIES, "sum"))
    if kind == "sum":
        section.only(("type", "terms"), "type = 'sum'")
        if not (terms := section.tables("terms", '{ type = "constant", horizon = 0.1 }')):
            raise section.error("terms", "is empty. Give at least one kernel.")
        return functools.reduce(operator.add, map(make_kernel, terms))
    if kind != "piecewise":
        return _family(section)
    section.only(("type", "pairs"), "type = 'piecewise'")
    pairs: dict[tuple[str, str], kernels.Kernel | None] = {}
    for table in section.tables(
        "pairs", '{ between = ["a", "b"], type = "constant", horizon = 0.1 }'
    ):
        names = table.names("between", "a list of two names of regions")
        if len(names) != 2:
            raise table.error("between", f"must be a list of two names of regions, not {names}.")
        if (pair := ordered(*names)) in pairs:
            raise table.error("between", f"the pair {names} is given twice. Give it once.")
        if (
            table.choice("type", [*(name for name in _FAMILIES if name != "piecewise"), "none"])
            == "none"
        ):
            table.only(("between", "type"), "type = 'none'")
            pairs[pair] = None
        else:
            pairs[pair] = _family(table.without("between"))
    return section.call(kernels.piecewise, pairs=pairs)


def _family(section: Section) -> kernels.Kernel:
    kind = section.choice("type", _FAMILIES)

    def read(key: str) -> Any:
        if key == "metric":
            return section.numbers(key, "a matrix by rows, such as [[2, 0], [0, 1]]")
        if key == "profile" and kind == "directional":
            of_jump = section.formula(key, ("x", "y", "z", "r"))
            return lambda z: of_jump(x=z[0], y=z[1], z=z[2], r=np.linalg.norm(z, axis=0))
        if key == "profile":
            profile = section.formula(key, ("r",))
            return lambda r: profile(r=r)
        if key == "breaks":
            return section.numbers(key, "a list of distances in [brackets]")
        if key != "sigma":
            return section.number(key)
        if section.values[key] in ("fractional", "laplacian"):
            return section.values[key]
        return _of_pairs(section, key)

    return _called(section, "type", getattr(kernels, kind), read)


def _of_pairs(section: Section, key: str) -> Any:
    """A number, or a function of two points."""
    formula = section.formula(key, _PAIR)
    if not formula.used:
        return float(formula())
    return lambda x, y: formula(**dict(zip(_PAIR, (*x, *y), strict=True)))


def integral_arguments(section: Section) -> dict[str, Any]:
    """The arguments of `assemble_integral`, from a formula or from a table with one."""
    if not isinstance(table := section.values["integral"], dict):
        return {"K": _of_pairs(section, "integral")}
    inner = Section(section.file, f"{section.name}.integral", table)
    inner.only(("K", "horizon"), "an integral")
    return {"K": _of_pairs(inner, "K")} | (
        {"horizon": inner.number("horizon")} if "horizon" in inner else {}
    )


def data(section: Section, key: str, *, timed: bool = False) -> Any:
    """A `datum`, or a table of them by region."""
    if not isinstance(table := section.values.get(key), dict):
        return datum(section, key, timed=timed)
    inner = Section(section.file, f"{section.name}.{key}", table)
    return {region: datum(inner, region, timed=timed) for region in table}


def datum(section: Section, key: str, *, timed: bool = False, value: Any = None) -> Any:
    """A number, a function of x, or with `timed` a function of x and t."""
    formula = section.formula(key, VARIABLES, value)
    if "t" in formula.used and not timed:
        raise section.error(
            key,
            "cannot depend on t here; only f, g, drift and obstacles can, with a [time] section.",
        )

    def at(x: Array, t: float) -> Any:
        return formula(
            x=x[0], y=x[1], z=x[2], r=np.linalg.norm(x, axis=0) if "r" in formula.used else 0.0, t=t
        )

    if not formula.used:
        return float(formula())
    return at if timed else lambda x: at(x, 0.0)


def drift(section: Section, *, timed: bool) -> Any:
    """A list with a `datum` for each axis, or a table of such lists by region.

    In 1D a datum alone serves too.
    """

    def vector(table: Section, key: str) -> list[Any]:
        given = table.values[key]
        items = given if isinstance(given, list) else [given]
        return [datum(table, key, timed=timed, value=item) for item in items]

    if not isinstance(table := section.values["drift"], dict):
        return vector(section, "drift")
    inner = Section(section.file, f"{section.name}.drift", table)
    return {region: vector(inner, region) for region in table}


def local_form(section: Section, V: fem.FunctionSpace, cells: Array) -> ufl.Form | None:
    """reaction · u − div(diffusion · grad u), with P1 coefficients, for the `cells` of Ω."""
    u, v, terms = ufl.TrialFunction(V), ufl.TestFunction(V), []

    def coefficient(key: str, value: Any = None) -> fem.Function:
        return Interpolated(key, datum(section, key, value=value), continuous_space(V), cells)

    def vanishes(function: fem.Function) -> bool:
        return not any(comm_of(V.mesh).allgather(function.x.array.any()))

    if "reaction" in section:
        terms.append(coefficient("reaction") * u * v)
    if isinstance(rows := section.values.get("diffusion"), list):
        dim = V.mesh.topology.dim
        if [isinstance(row, list) and len(row) for row in rows] != dim * [dim]:
            raise section.error(
                "diffusion", f"must be one formula, or {dim} lists of {dim} formulas."
            )
        matrix = ufl.as_matrix([[coefficient("diffusion", item) for item in row] for row in rows])
        terms.append(ufl.dot(matrix * ufl.grad(u), ufl.grad(v)))
    elif "diffusion" in section and not vanishes(diffusion := coefficient("diffusion")):
        terms.append(diffusion * ufl.dot(ufl.grad(u), ufl.grad(v)))
    return sum(terms) * ufl.dx if terms else None


def _called[R](
    section: Section, selector: str, function: Callable[..., R], read: Callable[[str], Any]
) -> R:
    """Call `function` with the keys that are named like its parameters."""
    parameters = {
        name: p for name, p in inspect.signature(function).parameters.items() if name != "comm"
    }
    section.only((selector, *parameters), f"{selector} = {function.__name__!r}")
    wanted = [name for name, p in parameters.items() if name in section or p.default is p.empty]
    return section.call(function, **{name: read(name) for name in wanted})
