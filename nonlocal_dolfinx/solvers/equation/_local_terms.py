"""The local terms of a problem: a UFL form, which is taken as written, and a stabilised drift.

With a `drift`, the upwinding acts on the net one: that, the form's, and the short jumps of a kernel
that is not even. With no drift in any local term, those jumps are upwinded only if u is rough,
since Galerkin's solution is the more accurate for a smooth u.
"""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ...assembly.discretisation import Discretisation
from ...assembly.preconditioner import drift_of
from ...spaces import FreeDofs, Setting, all_cells, is_discontinuous, owned_cells, summed
from ...spaces.fields import LocalForm, VectorData, components, read_field
from ...support.base import Array, argument, extremes, keyword, warn
from ...support.geometry import cell_mass, simplex_rule
from ...support.petsc import multiply
from ._upwinding import DriftMatrix, Profile, drift_of_kernel, peclet_numbers

# For a drift that is no polynomial: the least and the most Gauss points along a cell, and about how
# many a small mesh gets in all.
_POINTS, _SAMPLES = (4, 128), 50_000
_SLACK = 1.05  # a form that is stabilised just enough has the Péclet number 1, or slightly more
_ROUGH = 3e-3  # of the range of u, the `DriftMatrix.roughness` from which a kernel is upwinded
# Without a local diffusion, a kernel's Péclet number up to which upwinding gains nothing. u then
# jumps at the boundary, and that error is the larger.
_MILD = 2.0
_FASTEST = 1e100  # the squares of much larger drifts overflow
_WORTHWHILE = 0.01  # the least fall of the limiter for which a solve is repeated
_BELOW_TWO = 1.99  # the symbol of a kernel of the order ½ doubles with the frequency


class LocalTerms:
    """The terms `local` and `drift`, with their latest data. Collective throughout.

    Attributes:
        drift: The drift's components as they were given, or None.
        fields: Those components as `Field`s.
        matrix: The matrix of all terms on the free dofs, or None if there are none.
        of_form: The matrix of `local` alone, or None.
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        local: ufl.Form | None,
        drift: VectorData | None,
        setting: Setting,
    ) -> None:
        self._form = None if local is None else LocalForm(local, setting.space_of_u(V))
        self.drift = None if drift is None else components("drift", drift, V.mesh.topology.dim)
        self.fields = [
            read_field(f"drift[{axis}]", part, V, setting)
            for axis, part in enumerate(self.drift or [])
        ]
        self.matrix: PETSc.Mat | None = None
        self.of_form: PETSc.Mat | None = None
        self._upwinded = self._form_drifts = self._upwinds_if_rough = False
        self._mass: PETSc.Mat | None = None
        self._moments: list[Array] = []
        self._kept: Array = np.zeros(0)
        self._warned = self._checked = False
        self._smooth = setting.jumps.smooth

    def read(
        self, kernel: Discretisation, exterior: Array, profiles: Callable[[], Sequence[Profile]]
    ) -> Array | float:
        """Read the terms anew, and return their action on the fixed values `exterior`.

        `matrix` stays the same object unless it changes. `profiles` gives those of
        `DriftMatrix.limiter`, and is called only if the drift is upwinded.
        """
        dofs = kernel.dofs
        action: Array | float = 0.0
        # In a DG space Galerkin's method upwinds a kernel by itself.
        drifts = bool(kernel.first_moments) and not is_discontinuous(dofs.space)
        if self._form is None and not (self.fields or drifts):
            return action
        fixed = dofs.function("g", 0.0, exterior)
        if self._form is not None:
            of_form, action = self._form.assemble(dofs, fixed)
            if self.of_form is None or not of_form.equal(self.of_form):
                self._require_continuity(dofs, self._form)
                self.matrix = self.of_form = of_form
                self._form_drifts = drift_of(of_form) is not None
                # Its diffusion may have changed.
                self._checked, self._moments = False, []
                self._upwinded = self._upwinds_if_rough = False
        if not self.fields and (self._form_drifts or not drifts):
            return action
        if _differ(dofs, [moments := self._read_moments(dofs)], self._moments):
            self._take_drift(kernel, moments)
        if not self.fields:
            self.matrix, self._upwinded = self.of_form, False
            return action
        kept = self._of_drift.limiter(profiles() if self._upwinded else [])
        if self.matrix is None or _differ(dofs, [kept], [self._kept]):
            self._assemble(kept)
        return action + self._of_drift.action(fixed.x.array)

    def _require_continuity(self, dofs: FreeDofs, form: LocalForm) -> None:
        """Refuse a diffusion that has spread to cells at which u may jump."""
        if self._smooth is not None and dofs.has_jumps:
            spread = bool((form.differentiates() & ~self._smooth).any())
            if dofs.comm.allreduce(spread):
                raise ValueError(
                    f"{argument('local')} now has a derivative in cells where it had none when the "
                    f"problem was made. Make a new problem, or give {keyword('jumps', False)}."
                )

    def upwind_if_rough(
        self,
        dofs: FreeDofs,
        x: Array | None,
        exterior: Array,
        profiles: Callable[[], Sequence[Profile]],
    ) -> Array | None:
        """Upwind the kernel until the next `read`, if the solution `x` oscillates or is unknown.

        Returns the change of the action of `read`, or None if there is none.
        """
        if self._upwinded or not self._upwinds_if_rough:
            return None
        if x is not None and not self._is_rough(dofs, x, exterior):
            return None
        self._upwinded = True
        self._assemble(self._of_drift.limiter(profiles()))
        return self._of_drift.action(dofs.function("g", 0.0, exterior).x.array)

    def drop_upwinding_if_smooth(self, dofs: FreeDofs, x: Array, exterior: Array) -> Array | None:
        """Undo `upwind_if_rough` if the solution `x` is smooth, and return that change."""
        if not (self._upwinded and self._upwinds_if_rough) or self._is_rough(dofs, x, exterior):
            return None
        self.matrix, self._upwinded = self.of_form, False
        return -self._of_drift.action(dofs.function("g", 0.0, exterior).x.array)

    def _is_rough(self, dofs: FreeDofs, x: Array, exterior: Array) -> bool:
        u = dofs.function("u", x, exterior).x.array
        low, high = extremes(dofs.comm, u)
        return bool(self._of_drift.roughness(u) > _ROUGH * (high - low))

    def limit_further(
        self, dofs: FreeDofs, exterior: Array, profiles: Callable[[], Sequence[Profile]]
    ) -> Array | None:
        """Limit the upwinding at more `Profile`s. Returns the change of `read`'s result, if any."""
        if not self._upwinded:
            return None
        kept = np.minimum(self._kept, self._of_drift.limiter(profiles()))
        if not dofs.comm.allreduce(bool((kept < self._kept - _WORTHWHILE).any())):
            return None
        fixed = dofs.function("g", 0.0, exterior).x.array
        before = self._of_drift.action(fixed)
        self._assemble(kept)
        return self._of_drift.action(fixed) - before

    def _assemble(self, kept: Array) -> None:
        self._kept, self.matrix = kept, self._of_drift.assemble(kept)
        if self.of_form is not None:
            self.matrix.axpy(1.0, self.of_form)

    def _take_drift(self, kernel: Discretisation, moments: Array) -> None:
        dofs = kernel.dofs
        drift, diffusion = (0.0, None) if self._form is None else self._form.coefficients(dofs)
        self._diffuses = diffusion is not None and bool(diffusion.any())
        masses = dofs.volumes[:, None, None] / moments.shape[1]
        net = moments + masses * (drift + drift_of_kernel(kernel))[:, None]
        numbers = peclet_numbers(kernel, net / masses, diffusion)
        self._shares = 1 - 1 / numbers.clip(1)
        if not self.fields:
            mild = 1.0 if dofs.comm.allreduce(self._diffuses) else _MILD
            self._upwinds_if_rough = bool(dofs.comm.allreduce(bool((numbers > mild).any())))
        self._of_drift = DriftMatrix(dofs, moments, net, self._shares)
        self._upwinded, self._moments = self._of_drift.is_upwinded, [moments]
        self.matrix = self._mass = None

    @property
    def acts_on_boundary(self) -> bool:
        """Whether `local` has an integral over the boundary."""
        return self._form is not None and self._form.has_exterior_facets

    def coefficients(self, dofs: FreeDofs) -> tuple[Array, Array]:
        """The mean drift (cells, n) and diffusion (cells, n, n) in the owned cells."""
        shape = len(dofs.volumes), dofs.space.mesh.topology.dim
        drift, diffusion = np.zeros(shape), np.zeros((*shape, shape[1]))
        if self._form is not None:
            drift, diffusion = self._form.coefficients(dofs)
        return drift + sum(m.sum(axis=1) / dofs.volumes[:, None] for m in self._moments), diffusion

    def lets_u_jump(self, kernel: Discretisation) -> bool:
        """Whether the drift is upwinded, and finer cells would only raise its Péclet number."""
        if not self._upwinded or kernel.comm.allreduce(self._diffuses):
            return False
        symbol = kernel.symbol
        frequencies = np.array([1, 2]) * np.pi / symbol.lengths[0]
        symbols = [symbol.at(k, frequencies) for k in range(len(symbol.materials))]
        return all(finer < _BELOW_TWO * own for own, finer in symbols)

    def mass(self, kernel: Discretisation) -> PETSc.Mat:
        """The mass matrix of u_t on the free dofs.

        It is lumped as far as the drift is upwinded, or it would carry wiggles upstream itself.
        """
        if not self._upwinded:
            return kernel.capacity
        if self._mass is None:
            self._mass = kernel.dofs.from_cells(self._mass_blocks(kernel))
        return self._mass

    def mass_times(self, kernel: Discretisation, free: Array, fixed: Array) -> Array:
        """The product of the mass matrix of u_t with values at the free and the fixed dofs."""
        dofs, V = kernel.dofs, kernel.dofs.space
        if not dofs.comm.allreduce(bool(fixed.any())):
            return multiply(self.mass(kernel), free)
        values = dofs.function("values", free, fixed).x.array
        if not self._upwinded:
            return dofs.mass_times(values, kernel.symbol.capacities)
        shares = np.einsum("cij,cj->ci", self._mass_blocks(kernel), values[owned_cells(V)])
        return summed(V, all_cells(V), shares)[dofs.own]

    def _mass_blocks(self, kernel: Discretisation) -> Array:
        dim = kernel.dofs.space.mesh.topology.dim
        blocks = cell_mass(kernel.dofs.volumes * kernel.symbol.capacities, dim)
        lumped = blocks.sum(axis=2, keepdims=True) * np.eye(dim + 1)
        return blocks + self._shares[:, None, None] * (lumped - blocks)

    def warn_of_wiggles(self, kernel: Discretisation) -> None:
        """Warn, once, if the cells are too coarse for a drift in `local` that is not upwinded.

        An integral over interior facets is taken for an interior penalty that stabilises it.
        """
        form, dofs = self._form, kernel.dofs
        if form is None or form.has_interior_facets or self._warned or self._checked:
            return
        self._checked = True
        if self.fields or not self._form_drifts:
            return
        velocity, diffusion = form.coefficients(dofs)
        numbers = peclet_numbers(kernel, (velocity + drift_of_kernel(kernel))[:, None], diffusion)
        if (worst := max(dofs.comm.allgather(float(numbers.max(initial=0.0))))) > _SLACK:
            self._warned = True
            warn(
                f"{argument('local')} has a drift that is too strong for the cells: their Péclet "
                f"number is up to {worst:.3g}. Above 1, u may have wiggles and be far off. Take "
                f"the term b · ∇u out of it and give b as {keyword('drift')}, which is stabilised."
            )

    def _read_moments(self, dofs: FreeDofs) -> Array:
        """∫ b φ_i over each owned cell, as (cells, corners, n). b is read only in Ω."""
        dim, cells = dofs.space.mesh.topology.dim, dofs.interior_cells
        moments = np.zeros((*owned_cells(dofs.space).shape, dim))
        each = _SAMPLES / dofs.comm.allreduce(len(cells))
        points = np.clip(int(each ** (1 / dim)), *_POINTS)
        for axis, field in enumerate(self.fields):
            shares, weights = simplex_rule(dim, int(min(field.degree + 1, 2 * points - 1)))
            moments[cells, :, axis] = field.in_cells(cells, shares).T @ (weights[:, None] * shares)
        if dofs.comm.allreduce(bool((np.abs(moments) > _FASTEST).any())):
            raise ValueError(
                f"{argument('drift')} exceeds {_FASTEST:g}, which is too large to compute with. "
                "Divide it, sigma and the other terms by a common factor."
            )
        return moments * dofs.volumes[:, None, None]


def _differ(dofs: FreeDofs, new: Sequence[Array], old: Sequence[Array]) -> bool:
    same = len(new) == len(old) and all(map(np.array_equal, new, old))
    return bool(dofs.comm.allreduce(not same))
