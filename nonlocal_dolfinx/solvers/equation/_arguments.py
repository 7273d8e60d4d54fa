"""The keyword arguments that all problems share, declared once."""

import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, TypedDict

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from ...assembly import (
    IntegralOperator,
    NonlocalOperator,
    cells_of_omega,
    discretisation_of,
    matrix_on,
    operator_for_solver,
    restore_entries,
    serves_as,
)
from ...assembly.discretisation import Discretisation, with_integral
from ...kernels import Kernel, has_regions
from ...spaces import GivenRegions, Setting, check_space, interior_mask, read_setting, same_space
from ...spaces.fields import Field
from ...support.base import collectively, comm_of
from ...support.petsc import Options, reads_entries, user_options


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
    """

    petsc_options: Options | None
    integral: IntegralOperator | None
    format: str | None
    tol: float | None
    interior: ArrayLike | None
    exterior: str | None
    bcs: Sequence[fem.DirichletBC] | None
    regions: GivenRegions | None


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
    V: fem.FunctionSpace, kernel: Kernel | NonlocalOperator, options: SharedOptions
) -> Setting:
    """A problem's exterior, `bcs`, regions and Ω: as given, or as its operator has them."""
    check_space(V)
    if (integral := options.get("integral")) is not None:
        matrix_on(V, integral)
    exterior, bcs = options.get("exterior"), options.get("bcs")
    given = read_setting(V, "fixed" if exterior is None else exterior, bcs, options.get("regions"))
    if not isinstance(kernel, NonlocalOperator):
        return given._replace(inside=cells_of_omega(V, kernel, options.get("interior"), given))
    with collectively(comm_of(V.mesh)):
        if not same_space(V, kernel.function_space):
            raise ValueError("The operator was assembled on another space. Assemble it on V.")
        dofs = discretisation_of(kernel).dofs
        own, by_region = dofs.setting, has_regions(kernel.kernel)
        held = np.zeros(len(dofs.own) + len(dofs.fixed), dtype=bool)
        owned = V.dofmap.index_map.size_local
        held[dofs.fixed[dofs.beyond]] = True
        if (
            (exterior is not None and given.free_exterior != own.free_exterior)
            or (bcs is not None and ((given.held(owned) != own.held(owned)) & ~held).any())
            or (by_region and given.regions and not given.regions.same_as(own.regions))
        ):
            raise ValueError(
                "The operator is assembled already, with another exterior, other regions, or bcs "
                "on other dofs. Pass them to assemble_operator, or pass the kernel here."
            )
    return Setting(
        own.free_exterior,
        own.bcs if bcs is None else given.bcs,
        given.regions or own.regions,
        interior_mask(V, dofs.interior_cells),
    )


def operator_for(
    V: fem.FunctionSpace,
    kernel: Kernel | NonlocalOperator,
    options: SharedOptions,
    data: Sequence[Field] = (),
    *,
    entries: bool = False,
) -> NonlocalOperator:
    """Assemble the operator after a quick look at `data`, or check one that was given.

    The `options` have passed `setting_for`. With `entries`, "auto" keeps those at any cost.
    """
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    for name in ("petsc_options", "integral"):
        given.pop(name, None)
    if isinstance(kernel, NonlocalOperator):
        with collectively(comm_of(V.mesh)):
            cells = np.flatnonzero(interior_mask(V, given.get("interior")))
            own_cells = discretisation_of(kernel).dofs.interior_cells
            if (
                not serves_as(kernel, given.get("format", "auto"))
                or (given.get("tol") or np.inf) < kernel.tol
                or ("interior" in given and not np.array_equal(cells, own_cells))
            ):
                raise ValueError(
                    "The operator is assembled already, with another format, tol or interior. "
                    "Pass them to assemble_operator, or pass the kernel here."
                )
        if entries or given.get("format") in ("dense", "sparse"):
            restore_entries(kernel)
        return kernel
    cells = np.flatnonzero(setting_for(V, kernel, options).inside).astype(np.int32)
    for field in data:
        field.check(cells)
    return operator_for_solver(V, kernel, given, entries=entries)


def discretisation_for(operator: NonlocalOperator, options: SharedOptions) -> Discretisation:
    """An operator's discretisation, with the integral term of the `options` if they have one.

    Collective.
    """
    plain, integral = discretisation_of(operator), options.get("integral")
    if integral is None:
        return plain
    entries = reads_entries(user_options(options.get("petsc_options")))
    return with_integral(
        plain, matrix_on(operator.function_space, integral), integral.tol, entries=entries
    )
