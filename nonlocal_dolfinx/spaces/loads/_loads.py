"""Integrals of data against the hats, and against their biorthogonal basis."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np

from ...support import budget
from ...support.base import Array, argument, collectively, keyword, warn
from ...support.geometry import simplex_rule
from .. import FreeDofs, dof_points
from ..fields import Field, Reader
from ._facets import with_other_integrals
from ._overshoot import restrained
from ._repeats import LoadResult, RepeatedIntegrator
from ._sampling import Sampler, Stars, spans, stars_of

_HIGHEST_DEGREE = 12  # polynomial data up to this degree are integrated by one exact rule
_MOST_UNDEFINED = 0.1  # the fraction of a cell where data may be NaN, as past a curved boundary
_MOST_LOST = 1e-2  # an error above this times ∫ |f| raises, and a smaller one only warns
_ROUNDING = 1e-12  # a smaller mean of |f| may be all that is left of terms that cancel
_NO_SHARE = 1e-9  # a dual mean of the indicator of ψ = −∞ counts as zero below this

_histories: WeakKeyDictionary[Field, "_History"] = WeakKeyDictionary()


def load_vector(field: Field, dofs: FreeDofs, tol: float) -> Array:
    """∫ f φ_i over Ω to `tol`, or a warning, for this rank's rows. Collective."""
    if field.is_constant:
        load = field.at_dofs(dofs.own, dofs.interior_cells) * dofs.lumped_mass
    else:
        stars = stars_of(dofs)
        load = stars.sum(_moments(field, stars, tol, 1.0))[dofs.own]
    for axis, flux in field.flux.items():
        stars = stars_of(dofs).for_gradients
        integrals = _moments(flux, stars, tol, budget.LOAD_FLUX).sum(axis=0)
        with np.errstate(invalid="ignore"):
            load += stars.sum(stars.gradients[axis] * integrals)[dofs.own]
    if field.form is not None:
        load = with_other_integrals(load, field.form, dofs, tol)
    if dofs.comm.allreduce(not np.isfinite(load).all(), MPI.LOR):
        place = stars_of(dofs).worst(~np.isfinite(load), dof_points(dofs.space)[dofs.own])[1]
        raise ValueError(
            f"{argument(field.name)} is NaN or infinite near {place}. Give finite values."
        )
    return load


def dual_bounds(field: Field, dofs: FreeDofs, tol: float) -> Array:
    """∫ ψ ξ_i / ∫ φ_i with the biorthogonal basis ξ, for this rank's rows. Collective.

    ξ is negative in places, so beside a jump inside a cell that mean leaves the range of ψ by a
    fixed part of the jump, on any mesh. There it is kept within the range.

    Where ψ is −∞ it is called absent, and the bound is the limit for ever lower finite values. So
    the finite part of ψ and the indicator of its absence are integrated separately. If the dual
    mean of the indicator is positive there is no bound, and if it is negative the bound is the
    largest ψ on the cells around the vertex. An upper obstacle is treated as −ψ.
    """
    if field.is_constant or field.is_nodal:
        return field.at_dofs(dofs.own, dofs.interior_cells)
    history = _history_of(field, stars_of(dofs), tol, budget.LOAD_DUAL, recurs=True)
    return history.unless_same(field, lambda: _dual_bounds(field, dofs, history))


def _dual_bounds(field: Field, dofs: FreeDofs, history: "_History") -> Array:
    stars, read = history.stars, field.reader()
    sign = -1.0 if field.may_be == np.inf else 1.0  # makes it a lower one
    tops, ever_absent = np.full(len(dofs.space.dofmap.list), -np.inf), False

    def finite_part(cells: Array, places: Array) -> Array:
        nonlocal ever_absent
        values = sign * read(cells, places)
        absent = values == -np.inf
        ever_absent |= bool(absent.any())
        return np.where(absent, 0.0, values)

    def absence(cells: Array, places: Array) -> Array:
        values = sign * read(cells, places)
        np.fmax.at(tops, cells, np.fmax.reduce(values))
        return 1.0 * (values == -np.inf)

    result = history.integrate("finite", finite_part)
    sampler = Sampler(finite_part, stars, by_cell=field.by_cell)
    bounds, overshoot = restrained(sampler, result, _dual_means(stars, result))
    if dofs.comm.allreduce(ever_absent, MPI.LOR):
        marked = history.integrate("absent", absence)
        share, top = _dual_means(stars, marked), stars.largest(tops[stars.cells])
        limit = np.where(share < -_NO_SHARE, top, np.minimum(bounds, top))
        limit[share > _NO_SHARE] = -np.inf
        touched = stars.largest(marked.high) > 0
        bounds[touched], overshoot[touched] = limit[touched], 0.0
    if dofs.comm.allreduce(bool(overshoot.any()), MPI.LOR):
        amount, place = stars.worst(overshoot, dof_points(dofs.space))
        history.warn(
            "overshoot",
            amount,
            f"With {keyword('constraint', 'dual')}, the bound near {place} overshoots all values "
            f"that {field.name} takes there by {amount:.3g}, since it changes abruptly inside a "
            f"cell. Refine the mesh there, or use {keyword('constraint', 'nodal')}.",
        )
    return sign * bounds[dofs.own]


class _History:
    """The integrations of one datum, and the warnings that they gave."""

    def __init__(
        self, field: Field, stars: Stars, tol: float, share: float, *, recurs: bool
    ) -> None:
        self.stars, self._name, self._by_cell = stars, field.name, field.by_cell
        self._tol, self._share = tol, share
        self._recurs = recurs  # an obstacle is read as its problem is made, and again to solve it
        self._integrators: dict[str, RepeatedIntegrator] = {}
        self._warned: dict[str, float] = {}
        self._latest: tuple[Array, Array] | None = None

    def unless_same(self, field: Field, compute: Callable[[], Array]) -> Array:
        """The result of `compute`, or its last one if the datum is known to be unchanged.

        Collective.
        """
        if (inputs := field.inputs()) is None:
            return compute()
        same = self._latest is not None and np.array_equal(inputs, self._latest[0])
        if not self.stars.comm.allreduce(same, MPI.LAND) or self._latest is None:
            self._latest = inputs, compute()
        return self._latest[1].copy()

    def integrate(self, part: str, read: Reader) -> LoadResult:
        """Integrate the values from `read`, and report inaccuracy or NaN and ∞. Collective.

        `part` names the integrand: the datum's "finite" values, or the indicator of "absent" ones.
        """
        stars, name = self.stars, argument(self._name)
        if part not in self._integrators:
            self._integrators[part] = RepeatedIntegrator(
                stars, self._share * self._tol, by_cell=self._by_cell, recurs=self._recurs
            )
        result = self._integrators[part](read)
        integrals = result.integrals
        if stars.comm.allreduce(bool(integrals.undefined.any()), MPI.LOR):
            lost, place = stars.worst(integrals.undefined, stars.centres)
            message = f"{name} is NaN or infinite on {lost:.2g} of the cell around {place}"
            if lost > _MOST_UNDEFINED:
                raise ValueError(f"{message}. Give finite values.")
            self.warn("undefined", lost, f"{message}, and counts as 0 there. Give finite values.")
        if integrals.error > self._tol:
            message = (
                f"{name} could not be integrated to {keyword('tol', self._tol)}: its relative "
                f"error may be {min(integrals.error, 1):.1g}, and is largest near "
                f"{integrals.place}. It is too singular there, or varies too fast. Smooth it"
                + (", or choose a tol above that error." if integrals.error < 5e-3 else ".")
            )
            lost, size = integrals.totals
            if min(integrals.error * size, lost) > _MOST_LOST * size and size > _ROUNDING:
                raise ValueError(message)
            self.warn("error", integrals.error, message)
        return result

    def warn(self, kind: str, size: float, message: str) -> None:
        """Warn once of each kind, and again if it gets much worse."""
        if size > 4 * self._warned.get(kind, 0.0):
            warn(message)
            self._warned[kind] = size


def _history_of(field: Field, stars: Stars, tol: float, share: float, *, recurs: bool) -> _History:
    if field not in _histories or _histories[field].stars is not stars:
        _histories[field] = _History(field, stars, tol, share, recurs=recurs)
    return _histories[field]


def _moments(field: Field, stars: Stars, tol: float, share: float) -> Array:
    """∫ f φ for each corner and cell, to this `share` of `tol`."""
    if field.is_nodal or field.degree <= _HIGHEST_DEGREE:
        return _exact_moments(field, stars)
    history = _history_of(field, stars, tol, share, recurs=False)
    return history.unless_same(
        field, lambda: history.integrate("finite", field.reader()).integrals.moments
    )


def _exact_moments(field: Field, stars: Stars) -> Array:
    """∫ f φ for each corner and cell, where f is a polynomial on each."""
    k = stars.dim + 1
    if field.is_nodal:
        values = field.nodal_values()[stars.dofs]
        with np.errstate(invalid="ignore"):
            return (values + values.sum(axis=0)) * stars.volumes / (k * (k + 1))
    points, weights = simplex_rule(stars.dim, int(field.degree) + 1)
    read, moments = field.reader(), np.empty(stars.dofs.shape)
    sampler = Sampler(read, stars, by_cell=field.by_cell)
    with collectively(stars.comm), np.errstate(invalid="ignore"):
        for span in spans(len(stars.cells), len(weights)):
            cells = np.arange(*span.indices(len(stars.cells)))
            values = read(stars.cells[span], points @ sampler.corners(cells))
            moments[:, span] = weights * points.T @ values
    return moments * stars.volumes


def _dual_means(stars: Stars, result: LoadResult) -> Array:
    """∫ ψ ξ / ∫ φ for each local dof, where ξ = (n + 2) φ − 1 on each of its cells."""
    moments = result.integrals.moments
    with np.errstate(invalid="ignore"):
        return stars.sum((stars.dim + 2) * moments - moments.sum(axis=0)) / stars.mass
