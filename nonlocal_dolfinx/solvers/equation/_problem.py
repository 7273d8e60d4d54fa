"""What all problems share: the data, the local terms and the right-hand side."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ...assembly import NonlocalOperator, values_of_constants
from ...assembly.discretisation import Discretisation
from ...assembly.preconditioner import System, drift_of
from ...spaces import Setting, is_constant_on_cells
from ...spaces.fields import read_field
from ...spaces.loads import load_vector
from ...support.base import Array, Stopwatch, argument, keyword, quoted, warn
from ...support.petsc import collect_garbage, diagonal_of, multiply
from ..algebraic import Outcome
from ._arguments import SharedOptions, discretisation_for
from ._capacity import FixedValues, bear_no_force, refuse
from ._local_terms import LocalTerms
from ._obstacles import Obstacles
from ._upwinding import Profile

_BEYOND = 1e-6  # of g: the load from beyond the mesh has peaks of noise that are about so large
_SAME = 1e-13  # steps that differ by less share their matrix

_NEARLY_LOCAL = 3.4  # the Laplacian's symbol grows by 4 in an octave


class SolvedMatrix(NamedTuple):
    """The matrix of a problem, without that of u_t: the nonlocal terms, and any local ones."""

    nonlocal_part: Discretisation
    local_part: PETSc.Mat | None = None


class Problem:
    """The base class of the stationary problems and of `Evolution`."""

    _equation: "Equation"


def equation_of(problem: Problem) -> "Equation":
    """The equation of a problem. It is no public attribute, since users need not see it."""
    return problem._equation


def matrix_of(problem: Problem) -> SolvedMatrix:
    """The matrix of a problem's last solve, or of an `Evolution`'s last stage."""
    equation = equation_of(problem)
    return SolvedMatrix(equation.discretisation, equation.terms.matrix)


def _warn_if_cells_lock(matrix: Discretisation) -> None:
    """Warn if DG0 has no function of moderate energy, as its jumps are wider than the kernel."""
    dofs, symbol = matrix.dofs, matrix.symbol
    if not is_constant_on_cells(dofs.space):
        return
    size = (dofs.comm.allreduce(dofs.volumes.sum()) / dofs.size) ** (
        1 / dofs.space.mesh.topology.dim
    )
    symbols = [symbol.at(k, np.array([0.5, 1]) / size) for k in range(len(symbol.materials))]
    if any(finer > _NEARLY_LOCAL * own for own, finer in symbols):
        warn(
            "The space is DG0, and its cells are large for the kernel. u is then too stiff, "
            "and does not tend to the local solution. Use smaller cells, or DG1."
        )


class Equation:
    """−Lu + local terms = f in Ω, and u = g outside, on the free dofs.

    Attributes:
        action_of_g: The action of g as it was read last, if that took its values beyond the mesh.
        terms: The local terms.
        obstacles: The obstacles, or None.
        obstacle_fields: The lower obstacle and the upper one, as far as they are given.
        load_of_f: The integrals of f as it was read last.
    """

    def __init__(
        self, V: fem.FunctionSpace, arguments: Mapping[str, Any], setting: Setting
    ) -> None:
        """Read the data. `arguments` has a problem's keywords, such as "f" and "obstacle"."""
        self.setting = setting
        self.f = read_field("f", arguments["f"], V, setting)
        self.g = read_field("g", 0.0 if arguments["g"] is None else arguments["g"], V, setting)
        self.terms = LocalTerms(V, arguments.get("local"), arguments["drift"], setting)
        self.obstacles = Obstacles(V, arguments, setting) if "obstacle" in arguments else None
        self.obstacle_fields = self.obstacles.fields if self.obstacles else []

    def attach(self, operator: NonlocalOperator, options: SharedOptions) -> None:
        """Take the operator and any integral term, and assemble the local terms."""
        self.operator, self.discretisation = operator, discretisation_for(operator, options)
        self.dofs, self.system = self.discretisation.dofs, System(self.discretisation)
        self.dofs.require_unmoved_mesh()
        self._mass_factor, self._sigmas = 0.0, values_of_constants(operator)
        self._terms_in_system: PETSc.Mat | None = None
        self.load_of_f = np.zeros(len(self.dofs.own))
        self._require_use_of_g()
        self._action_of_fixed(self.exterior())  # refuses a g that cannot serve at once
        self.terms.read(self.discretisation, np.zeros(len(self.dofs.fixed)), list)
        if self.terms.matrix is not None:
            self._set_local(0.0)
        _warn_if_cells_lock(self.discretisation)
        self._fixed_values = FixedValues(self.discretisation, operator.kernel)

    def _require_hold(self, exterior: Array, *, in_time: bool) -> None:
        """Refuse fixed values that the operator cannot enforce, unless they exert no force."""
        plain = not (in_time or self.obstacles) and self.terms.matrix is None
        fault = self._fixed_values.fault(self.terms, in_time=in_time)
        if fault and not (plain and bear_no_force(self.discretisation, self.load_of_f, exterior)):
            refuse(fault, self.operator)

    def exterior(self) -> Array:
        """u at this rank's fixed dofs: g, or the values of `bcs` where there are any."""
        dofs, values = self.dofs, np.zeros(len(self.dofs.rows))
        values[dofs.fixed[dofs.beyond]] = self.g.at_dofs(dofs.fixed[dofs.beyond], dofs.cells_of_g)
        self.discretisation.coupling.take_limits(values, dofs.vertices, self.g.beyond_mesh())
        self.setting.set_held(dofs.space, self._held, values)
        if dofs.comm.allreduce(not np.isfinite(values[dofs.fixed]).all(), MPI.LOR):
            raise ValueError("One of bcs has NaN or infinite values. Give finite ones.")
        return values[dofs.fixed]

    @cached_property
    def _held(self) -> Array:
        """The dofs of the problem's own `bcs`, which may list more than the operator's."""
        return self.setting.held(self.dofs.space)

    def outside(self) -> list[float]:
        """g as a list of one number, if it is constant and the kernel reaches past the mesh."""
        beyond = self.g.beyond_mesh()
        reaches = self.discretisation.coupling.reaches_outside
        return [beyond or 0.0] if reaches and not callable(beyond) else []

    def bounds(self, exterior: Array) -> tuple[Array, Array]:
        """Read the obstacles anew, and return the lower and upper bounds on this rank's rows."""
        assert self.obstacles is not None
        return self.obstacles.bounds(self.system, exterior)

    def _action_of_fixed(self, exterior: Array) -> Array:
        beyond = self.g.beyond_mesh()
        name = (
            f"{argument('g')}, which is given on the mesh,"
            if beyond is None
            else f"A value of {argument('bcs')} that differs from g"
        )
        if beyond is None and self.dofs.has_jumps:
            at_boundary = self.g.at_dofs(self.dofs.own[self.dofs.exposed], self.dofs.interior_cells)
            self.discretisation.coupling.require_width(at_boundary, name)
        rows, system = self.discretisation.action_of_fixed(exterior, name, beyond), self.system
        self.action_of_g = (
            rows if callable(beyond) and self.discretisation.coupling.reads_beyond else None
        )
        if self.discretisation.coupling.reads_beyond:
            system.resolution = _BEYOND * max(map(system.largest, (exterior, rows / system.scale)))
        return rows

    def _require_use_of_g(self) -> None:
        given = not (self.g.is_constant and float(self.g.value) == 0)  # type: ignore[arg-type]
        reaches = self.discretisation.coupling.reaches_outside
        if given and not (reaches or self.system.count(self.dofs.beyond)):
            raise ValueError(
                f"{argument('g')} has no effect: with {keyword('exterior', 'free')} it gives the "
                "values on a fixed collar, and there is none. Fix values on the boundary with "
                f"{keyword('bcs')}, or mesh a collar: with {keyword('collar')} for a shape, or as "
                'a group of cells named "collar" in a mesh file.'
                + f" To fix a Neumann collar, leave it out of {quoted('interior')}."
                * self.discretisation.symbol.has_passive
            )

    def _without_uncoupled(self, load: Array) -> Array:
        """Refuse a load on dofs that interact with nothing, unless it is below `tol`."""
        system, matrix = self.system, self.discretisation
        uncoupled = matrix.uncoupled & ~matrix.isolated
        if system.total(np.abs(load[uncoupled])) > matrix.tol * system.total(np.abs(load)):
            place = self.dofs.worst(np.abs(load) * uncoupled)[1]
            raise ValueError(
                f"{argument('f')} is not zero near {place}, where the mesh floats free of the "
                "rest: it lies beyond the horizon of all points that it could interact with. Give "
                "f only within the horizon, and not in a collar's corners."
            )
        return np.where(uncoupled, 0.0, load)

    def stopwatch(self) -> Stopwatch:
        """A new stopwatch for one solve."""
        return Stopwatch(self.dofs.comm, f"solving for {self.dofs.size:,} dofs")

    def prepare(
        self, stopwatch: Stopwatch, mass_factor: float = 0.0, state: Array | None = None
    ) -> tuple[Array, Array]:
        """Read the data anew, and add a multiple of the mass matrix to the system.

        In a time step, the upwinding of a drift is limited at the steps and peaks of `state`, and
        of the obstacles where `state` lies on them.

        Returns:
            The right-hand side, and u at the fixed dofs.
        """
        dofs = self.dofs
        dofs.require_unmoved_mesh()
        if values_of_constants(self.operator) != self._sigmas:
            raise ValueError(
                "The constant sigma has changed since the problem was made, and its matrix has the "
                "old value. Make a new problem from the kernel that has the constant."
            )
        collect_garbage(dofs.comm)
        with stopwatch.phase("right-hand side"):
            exterior = self.exterior()
            load = self._without_uncoupled(load_vector(self.f, dofs, self.discretisation.tol))
            self.load_of_f, load = load, load - self._action_of_fixed(exterior)
            terms, profiles = self.terms, partial(self._profiles, state, exterior)
            load -= terms.read(self.discretisation, exterior, profiles)
            self._state = state
            # A stage is mostly as rough as its state, and a stationary u has an outflow layer.
            if (change := terms.upwind_if_rough(dofs, state, exterior, profiles)) is not None:
                load -= change
            self._require_hold(exterior, in_time=mass_factor > 0)
            terms.warn_of_wiggles(self.discretisation)
            same_step = math.isclose(mass_factor, self._mass_factor, rel_tol=_SAME)
            # Else the preconditioner is kept.
            if terms.matrix is not self._terms_in_system or not same_step:
                self._set_local(self._mass_factor if same_step else mass_factor)
        return load, exterior

    def solve_upwinded(
        self, solve: Callable[[Array, Array | None], Outcome], load: Array, exterior: Array
    ) -> tuple[Outcome, Array]:
        """Solve, and repeat the solve while the solution changes the upwinding.

        That is if `prepare` has guessed wrongly whether u is rough under a kernel's drift, or if u
        newly touches a step of an obstacle.

        Args:
            solve: Gives u for a right-hand side, and the solution before if there is one.
            load: The right-hand side from `prepare`.
            exterior: u at the fixed dofs.

        Returns:
            The last outcome with the steps of all, and its right-hand side.
        """
        outcome, terms, may_drop = solve(load, None), self.terms, self._state is None
        while True:  # this ends, since upwinding is dropped once at most and the limiter only falls
            if may_drop:
                change = terms.drop_upwinding_if_smooth(self.dofs, outcome.x, exterior)
                may_drop = False
            else:
                profiles = partial(self._profiles, self._state, exterior)
                change = terms.upwind_if_rough(self.dofs, outcome.x, exterior, profiles)
            if change is None and self.obstacles:
                profiles = partial(self._profiles, outcome.x, exterior, own=False)
                change = terms.limit_further(self.dofs, exterior, profiles)
            if change is None:
                return outcome, load
            self._set_local(self._mass_factor)
            load = load - change
            outcome = solve(load, outcome.x).after(outcome)

    def _profiles(self, state: Array | None, exterior: Array, *, own: bool = True) -> list[Profile]:
        """The limiter's `Profile`s: obstacles that `state` touches, and with `own` the state."""
        if state is None:
            return []
        u = self.dofs.function("state", state, exterior).x.array
        bounds = self.obstacles.at_dofs(self.system, exterior) if self.obstacles else []
        sides = zip(bounds, (1, -1), strict=False)
        return own * [Profile(u, u)] + [Profile(bound, u, side) for bound, side in sides]

    def pass_through(self, mass_factors: list[float]) -> None:
        """Update the matrix as `prepare` would for each mass factor, so a resumed run is exact."""
        kept = self._mass_factor
        for factor in mass_factors:
            if not math.isclose(factor, kept, rel_tol=_SAME):
                kept = factor
        self._set_local(kept)

    def local_times(self, x: Array) -> Array | float:
        """The product with the local terms as they were read last, without the mass term."""
        return 0.0 if self.terms.matrix is None else multiply(self.terms.matrix, x)

    def local_diffusion(self) -> float:
        """The approximate coefficient of −Δ in `local`. Collective."""
        if self.terms.of_form is None or is_constant_on_cells(self.dofs.space):
            return 0.0
        system, stiffness = self.system, self.dofs.weighted_matrices(1.0)[1]
        local, laplace = (system.total(diagonal_of(mat)) for mat in (self.terms.of_form, stiffness))
        return max(local / laplace, 0.0)

    def for_energy(self) -> System:
        """The system whose energy norm measures errors. Collective.

        Upwinding gives an outflow layer about the energy that it would have on cells that resolve
        it. But a jump in its place has no such energy, so the drift is then left out.
        """
        if not self.terms.lets_u_jump(self.discretisation):
            return self.system
        system, form = System(self.discretisation), self.terms.of_form
        system.set_local(None if form is None else form.copy())
        return system

    def _set_local(self, mass_factor: float) -> None:
        self._mass_factor = mass_factor
        terms = self._terms_in_system = self.terms.matrix
        if terms is None:
            local = self.discretisation.capacity.copy()
            local.scale(mass_factor)
        else:
            local = terms.copy()
            if mass_factor:
                local.axpy(mass_factor, self.terms.mass(self.discretisation))
        self.system.set_local(local, None if terms is None else drift_of(terms))

    def report(self, outcome: Outcome, exterior: Array, stopwatch: Stopwatch) -> dict[str, Any]:
        """The attributes that every solution has."""
        return {
            "u": self.dofs.for_user("u", outcome.x, exterior),
            "operator": self.operator,
            "_regions": self.setting.regions,
            "_bcs": self.setting.bcs,
            "iterations": outcome.iterations,
            "linear_iterations": outcome.linear_iterations,
            "residual": outcome.residual,
            "timings": self.operator.timings | stopwatch.seconds,
        }

    def report_contact(self, outcome: Outcome, *, in_time: bool = False) -> dict[str, Any]:
        """The further attributes of a solution with obstacles."""
        assert self.obstacles is not None
        return self.obstacles.report(self.discretisation, self.load_of_f, outcome, in_time=in_time)
