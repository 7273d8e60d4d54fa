"""The keyword arguments that all problems share, declared once."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from ...assembly import (
    IntegralOperator,
    NonlocalOperator,
    checked_setting,
    discretisation_of,
    matrix_on,
    restore_entries,
    serves_as,
    with_fewer_jumps,
)
from ...assembly.discretisation import Discretisation, with_integral
from ...assembly.terms import checked_jumps, without_jumps_at
from ...kernels import Kernel, has_regions
from ...spaces import GivenRegions, Setting, check_space, interior_mask, read_setting, same_space
from ...spaces.fields import Field
from ...support.base import collectively, comm_of
from ...support.petsc import Options, reads_entries, user_options
from ._continuity import with_local_terms


class SharedOptions(TypedDict, total=False):
    """The keywords that all problems take. None stands for the default.

    All but the first two go to `assemble_operator`.

    Attributes:
        petsc_options: Options for the KSP, SNES or EPS, such as `{"ksp_monitor": None}`.
        integral: A term from `assemble_integral`, which is added to a(u, v).
        format: How the matrix is stored, as for `assemble_operator`. By default "auto".
        tol: The relative error in energy from quadrature and compression. By default 1e-4.
        interior: The local indices of the cells of Ω. The others are a collar. By default all, but
            for a collar that the mesh was made or read with.
        exterior: "fixed", the default, if u is given outside the mesh; "free" if nothing is there.
        bcs: A list of `fem.DirichletBC`s that fix further dofs. Their values are read anew too.
        regions: A `Domain`, or a dictionary from names to local cell indices. A piecewise kernel
            needs them, and data may then be dictionaries by those names.
        jumps: Where u may jump, as for `assemble_operator`. By default "auto". It never does
            beside a local diffusion or a drift.
    """

    petsc_options: Options | None
    integral: IntegralOperator | None
    format: str | None
    tol: float | None
    interior: ArrayLike | None
    exterior: str | None
    bcs: Sequence[fem.DirichletBC] | None
    regions: GivenRegions | None
    jumps: bool | str | None


def takes_shared_options[T: Callable[..., Any]](target: T) -> T:
    """Spell out `**options` in the signature and the docstring of a function or a class."""
    function: Any = vars(target).get("__init__", target)
    signature = inspect.signature(function)
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in SharedOptions.__annotations__.items()
    ]
    function.__signature__ = signature.replace(
        parameters=[*list(signature.parameters.values())[:-1], *shared]
    )
    del function.__annotations__["options"]
    function.__annotations__.update(SharedOptions.__annotations__)
    if target.__doc__ and SharedOptions.__doc__:  # `python -OO` drops them
        listed = textwrap.dedent(SharedOptions.__doc__.split("Attributes:\n")[1]).strip()
        target.__doc__ = re.sub(
            r"( *)\*\*options:.*", lambda line: textwrap.indent(listed, line[1]), target.__doc__
        )
    return target


def solver_options(options: SharedOptions, caller: str) -> Options:
    """The options for PETSc, after refusing any keyword that `caller` does not take."""
    if unknown := [name for name in options if name not in SharedOptions.__annotations__]:
        raise TypeError(
            f"{caller}() got an unexpected keyword argument {unknown[0]!r}. See help(nl.{caller})."
        )
    return user_options(options.get("petsc_options"))


def setting_for(
    V: fem.FunctionSpace,
    kernel: Kernel | NonlocalOperator,
    options: SharedOptions,
    arguments: Mapping[str, Any] | None = None,
) -> Setting:
    """A problem's exterior, `bcs`, regions, Ω and jumps: as given, or as its operator has them.

    The problem's own `arguments` may have local terms, which keep u from jumping. Collective.
    """
    check_space(V)
    if (integral := options.get("integral")) is not None:
        matrix_on(V, integral)
    exterior, bcs = options.get("exterior"), options.get("bcs")
    given = read_setting(V, "fixed" if exterior is None else exterior, bcs, options.get("regions"))
    if isinstance(kernel, NonlocalOperator):
        setting = _setting_of(V, kernel, given, options)
    else:
        setting = checked_setting(
            V, kernel, given, **_among(options, "interior", "format", "tol", "jumps")
        )
    return with_local_terms(V, setting, arguments or {})


def _among(options: SharedOptions, *names: str) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in names and value is not None}


def _setting_of(
    V: fem.FunctionSpace, operator: NonlocalOperator, given: Setting, options: SharedOptions
) -> Setting:
    """The setting of an assembled operator, with the `bcs` and regions of a problem, `given`."""
    with collectively(comm_of(V.mesh)):
        if not same_space(V, operator.function_space):
            raise ValueError("The operator was assembled on another space. Assemble it on V.")
        dofs, bcs = discretisation_of(operator).dofs, options.get("bcs")
        own, by_region = dofs.setting, has_regions(operator.kernel)
        differs = (given.listed(dofs.space) != own.listed(dofs.space))[: len(dofs.numbers)]
        differs[dofs.fixed[dofs.beyond]] = False
        if (
            (options.get("exterior") is not None and given.free_exterior != own.free_exterior)
            or (bcs is not None and differs.any())
            or (by_region and given.regions and not given.regions.same_as(own.regions))
        ):
            raise ValueError(
                "The operator is assembled already, with another exterior, other regions, or bcs "
                "on other dofs. Pass them to assemble_operator, or pass the kernel here."
            )
        interior = options.get("interior")
        if (
            not serves_as(operator, options.get("format") or "auto")
            or (options.get("tol") or np.inf) < operator.tol
            or (interior is not None and not np.array_equal(interior_mask(V, interior), own.inside))
        ):
            raise ValueError(
                "The operator is assembled already, with another format, tol or interior. "
                "Pass them to assemble_operator, or pass the kernel here."
            )
    jumps, asked = own.jumps, options.get("jumps")
    if asked is not None and (asked := checked_jumps(asked, V)) is False:
        jumps = without_jumps_at(V, jumps, np.ones(len(own.inside), dtype=bool))
    elif asked is True and jumps.asked is not True:
        raise ValueError(
            f"The operator is assembled already, with jumps={jumps.asked!r}. Pass jumps=True to "
            "assemble_operator, or pass the kernel here."
        )
    return own._replace(
        bcs=own.bcs if bcs is None else given.bcs, regions=given.regions or own.regions, jumps=jumps
    )


def operator_for(
    V: fem.FunctionSpace,
    kernel: Kernel | NonlocalOperator,
    options: SharedOptions,
    setting: Setting,
    data: Sequence[Field] = (),
    *,
    entries: bool = False,
) -> NonlocalOperator:
    """Assemble the operator after a quick look at `data`, or take the one that was given.

    `setting` is from `setting_for`. With `entries`, "auto" keeps those at any cost.
    """
    if isinstance(kernel, NonlocalOperator):
        if entries or options.get("format") in ("dense", "sparse"):
            restore_entries(kernel)
        same = setting.jumps is discretisation_of(kernel).dofs.setting.jumps
        return kernel if same else with_fewer_jumps(kernel, setting.jumps)
    cells = np.flatnonzero(setting.inside).astype(np.int32)
    for field in data:
        field.check(cells)
    return NonlocalOperator(V, kernel, setting, **_among(options, "format", "tol"), entries=entries)


def discretisation_for(operator: NonlocalOperator, options: SharedOptions) -> Discretisation:
    """An operator's discretisation, with the integral term of the `options` if they have one.

    Collective.
    """
    plain, integral = discretisation_of(operator), options.get("integral")
    if integral is None:
        return plain
    entries = reads_entries(user_options(options.get("petsc_options")))
    return with_integral(
        plain, matrix_on(plain.dofs.space, integral), integral.tol, entries=entries
    )
