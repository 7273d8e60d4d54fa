"""The error from coefficients that vary within the cells of the halved mesh.

A P1 function feels only the mean of a diffusion on each cell, however often the cells are halved
before they resolve it. The true solution bends around its dips, and feels a smaller, effective one:
across layers, their harmonic mean. So the finer problem is posed with the effective diffusion. If u
has the energy E with the mean and E* with the effective diffusion, its squared error is E − E* plus
its squared distance from the finer solution. The part of a drift or a reaction that is not linear
on a cell acts on u as a rough load does. *Waves* are variations on scales below a cell's size.
"""

from typing import NamedTuple

import numpy as np
import ufl

from ...assembly.discretisation import Discretisation
from ...kernels.laws import RadialLaw, interpolated_symbol
from ...quadrature.cells import Coefficient
from ...spaces import owned_cells
from ...spaces.fields import Coefficients, may_vary_in_cells, with_fine_facet_rules
from ...spaces.loads import CellSampler, Samples
from ...support.base import Array, ratio
from ..equation import Equation
from ._waves import Residual, Waves

_STEEP = 2.0  # a diffusion's largest value in a cell over its least, from which it is not resolved
_HARMLESS = 0.3  # a relative departure from a linear function below this times `tol` is ignored
_PARTNERS = 4  # points y for sampling σ(x, y): this many in x's cell, and as many farther away


class Homogenised(NamedTuple):
    """A local form for the finer problem, and for each owned cell what that problem misses.

    Attributes:
        form: The form, with effective coefficients in the cells where the given ones are rough.
        softening: The root of E − E*.
        errors: `softening`, together with the error from the waves of the other coefficients.
    """

    form: ufl.Form | None
    softening: Array
    errors: Array


def homogenised(form: ufl.Form | None, matrix: Discretisation, u: Array) -> Homogenised:
    """Homogenise a `form` on the halved mesh, given the operator's `matrix` and `u` there.

    Collective.
    """
    if form is None or not may_vary_in_cells(form):
        return Homogenised(form, *np.zeros((2, len(matrix.dofs.volumes))))
    return _LocalTerms(with_fine_facet_rules(form), matrix, u).homogenised()


class _LocalTerms:
    """Samples a local form's coefficients, and homogenises them in cells where they are rough."""

    def __init__(self, form: ufl.Form, matrix: Discretisation, u: Array) -> None:
        dofs = matrix.dofs
        self._form, self._matrix, self._waves = form, matrix, Waves(matrix)
        self._coefficients = Coefficients(form, dofs.space)
        self._unit = max(dofs.comm.allgather(np.abs(u).max(initial=0.0))) or 1.0
        self._u = u[owned_cells(dofs.space)].T / self._unit  # its square might overflow
        self._softening, self._of_flux = np.zeros((2, len(dofs.volumes)))
        self._residual = Residual(dofs)
        size = self._coefficients.size
        self._cells, self._values = [np.zeros(0, dtype=int)], [np.zeros((0, size, size, size))]

    def homogenised(self) -> Homogenised:
        coefficients, dofs, form = self._coefficients, self._matrix.dofs, self._form
        sampler = CellSampler(coefficients.reader(), dofs, by_cell=coefficients.by_cell)
        if sampler.study(self._is_rough, self._visit):
            form = coefficients.replaced(np.concatenate(self._cells), np.concatenate(self._values))
        softening = dofs.volumes * self._softening
        squares = softening + dofs.volumes * self._of_flux + self._residual.squares()
        return Homogenised(form, self._unit * np.sqrt(softening), self._unit * np.sqrt(squares))

    def _is_rough(self, samples: Samples) -> Array:
        """The cells in which a coefficient is far from linear, or a diffusion varies steeply.

        Reaction and drift are measured against the operator's energy of the smoothest function.
        """
        symbol, index = self._matrix.symbol, self._coefficients.index
        sizes = np.abs(samples.values)
        least, most = sizes.min(axis=1)[index], sizes.max(axis=1)[index]
        misfits = np.abs(samples.misfit(samples.values)).max(axis=1)[index]
        softest = symbol.floor * self._waves.weights[samples.cells]
        least[0, 0] += softest
        least[0, 1:] += softest * symbol.lengths[1]
        least[1:, 0] += softest * symbol.lengths[1]
        axes = np.arange(1, len(index))
        steep = (most[axes, axes] > _STEEP * least[axes, axes]).any(axis=0)
        least[1:, 1:] = least[axes, axes].min(axis=0)
        allowed = _HARMLESS * self._matrix.tol * least + 1e-12 * most
        return steep | (misfits > allowed).any(axis=(0, 1))

    def _visit(self, samples: Samples) -> None:
        cells, index, waves = samples.cells, self._coefficients.index, self._waves
        u, slope = samples.shares @ self._u[:, cells], _slope(samples, self._u[:, cells])
        values = samples.values
        linear, diffusion = samples.linear(values)[index], values[index[1:, 1:]]
        trace = np.einsum("iimn->mn", diffusion).clip(0) / len(diffusion)
        # The nonlocal term carries a flux past a dip too, and the better the wider that is.
        bypass = waves.diffusion(cells, samples.typical_phase(_log(trace)))
        loss = _loss(diffusion, bypass, *samples.directions(np.unique(index[1:, 1:])))
        linear[1:, 1:] -= loss.transpose(1, 2, 0)[:, :, None]
        self._softening[cells] = np.einsum("in,nij,jn->n", slope, loss, slope).clip(0)

        reaction, squares = values[index[0, 0]], waves.frequencies(cells, samples.phases) ** 2
        energies = waves.energy(cells, samples.phases) + _harmonic(trace, bypass) * squares
        energies += _harmonic(reaction.clip(0), energies[0])
        forces = reaction * u + (values[index[0, 1:]] * slope[:, None]).sum(axis=0)
        self._residual.add(samples, forces, energies)
        fluxes = sum(samples.variances(values[k] * u) for k in index[1:, 0])
        self._of_flux[cells] = ratio(squares * fluxes, energies).sum(axis=0)

        # The fit to a spike dips below zero, and would make the matrix indefinite.
        mean, floor = linear[0, 0].mean(axis=0), reaction.min(axis=0).clip(max=0)
        room = ratio(mean - floor, mean - linear[0, 0].min(axis=0))
        linear[0, 0] = mean + room.clip(0, 1) * (linear[0, 0] - mean)
        self._cells.append(cells)
        self._values.append(linear.transpose(3, 2, 0, 1))


def rough_sigma(equation: Equation, u: Array, unit: float) -> Array:
    """For each owned cell, the squared error over `unit`² from a σ's waves in it. Collective.

    Between close points σ acts as a diffusion does. Its mean over farther partners is a factor of
    −Lu, whose waves act as those of a load.
    """
    matrix, dofs = equation.discretisation, equation.dofs
    squares, terms = np.zeros(len(dofs.volumes)), matrix.symbol.varying()
    if terms:
        fixed = matrix.action_of_fixed(u[dofs.fixed], "g", equation.g.beyond_mesh())
        minus_Lu = dofs.function(
            "minus_Lu", (matrix @ u[dofs.own] + fixed) / dofs.lumped_mass
        ).x.array
        corners = owned_cells(dofs.space)
        for cells, law in terms:
            term = _Sigma(equation, cells, law, u[corners].T / unit, minus_Lu[corners].T / unit)
            CellSampler(term.read, dofs, by_cell=False).study(term.is_rough, term.visit, search=0)
            squares += dofs.volumes * term.of_flux + term.residual.squares()
    return squares


class _Sigma:
    """Sums the error from the variation of one kernel's σ within the `own` cells, where it acts."""

    def __init__(
        self, equation: Equation, own: Array, law: RadialLaw, u: Array, minus_Lu: Array
    ) -> None:
        """Start with no error. `u` and `minus_Lu` are given as (corners, owned cells)."""
        assert callable(law.kernel.sigma)
        self._dofs = equation.dofs
        self._own = own
        self._law = law
        self._u = u
        self._minus_Lu = minus_Lu
        self._sigma = Coefficient(law.kernel.sigma, law.dim)
        self._waves, self._tol = Waves(equation.discretisation), equation.discretisation.tol
        self._diffusion = equation.local_diffusion()
        self.of_flux, self.residual = np.zeros(len(own)), Residual(equation.dofs)
        random = np.random.default_rng(0)
        self._inside = random.dirichlet(np.ones(law.dim + 1), _PARTNERS)
        ways = random.normal(size=(_PARTNERS, 3)) * (np.arange(3) < law.dim)
        self._ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)

    def read(self, cells: Array, places: Array) -> Array:
        """σ(x, y) for y just beside x, and its mean over partners y within the horizon."""
        values, own = np.ones((2, *places.shape[1:])), self._own[cells]
        if not own.any():
            return values
        law, (points, vertices) = self._law, self._dofs.simplices
        corners = points[vertices[cells[own]]]
        x = np.tensordot(self._dofs.stretch, places[..., own], 1)
        centres, sizes = corners.mean(axis=1).T, np.linalg.norm(np.ptp(corners, axis=1), axis=1)

        def towards(targets: Array, share: Array) -> Array:
            y = x + share * (targets[:, None] - x)
            found = self._sigma.unchecked(x.reshape(3, -1), y.reshape(3, -1)).reshape(x.shape[1:])
            # With a free exterior, σ need not be defined outside the mesh.
            return np.where(((found > 0) & (found < np.inf)).all(axis=0), found, 0.0)

        # A partner stays in one cell as x moves, since σ may jump along facets.
        share = np.minimum(1, 0.9 * law.horizon / sizes)
        total = sum(towards((shares @ corners).T, share) for shares in self._inside)
        room = min(law.horizon, law.diameter) - sizes
        if (far := room > sizes).any():
            for way, part in zip(self._ways, np.linspace(0.2, 0.9, _PARTNERS), strict=True):
                distances = sizes * np.maximum(room / sizes, 1) ** part
                total += far * towards(centres + distances * way[:, None], 1.0 * far)
        values[..., own] = towards(centres, 1e-3 * share), total
        return values

    def is_rough(self, samples: Samples) -> Array:
        least, most = samples.values.min(axis=1), samples.values.max(axis=1)
        misfits = np.abs(samples.misfit(samples.values)).max(axis=1)
        return ((misfits > _HARMLESS * self._tol * least) | (most > _STEEP * least)).any(axis=0)

    def visit(self, samples: Samples) -> None:
        cells, (near, far), waves = samples.cells, samples.values, self._waves
        slope, phase = _slope(samples, self._u[:, cells]), samples.typical_phase(_log(near))
        energy = self._energy(cells, phase)
        factor = energy / waves.frequencies(cells, phase) ** 2
        # Part of a wave's energy lies between points far enough apart to reach past a dip of σ.
        short = ratio(self._energy(cells, 2 * phase), 4 * energy).clip(max=1)
        changes = near - near.mean(axis=0)
        felt = near.mean(axis=0) + short * changes
        axes, shares = samples.directions(slice(1))
        across = (shares * np.einsum("nak,kn->na", axes, slope) ** 2).sum(axis=1)
        losses = ratio((factor * changes) ** 2, factor * felt + self._diffusion)
        self.of_flux[cells] = across * losses.mean(axis=0)

        energies = _harmonic(felt, 0.0) * self._energy(cells, samples.phases)
        energies += self._diffusion * waves.frequencies(cells, samples.phases) ** 2
        # Under a bounded kernel u is like f / σ, so that a dip of σ weighs more than a peak.
        mean, bounded = far.mean(axis=0), (2 - 4 * short).clip(0, 1)
        factors = ratio(far - mean, np.sqrt(mean * (mean + bounded * (far - mean))))
        self.residual.add(samples, factors * np.abs(self._minus_Lu[:, cells]).max(axis=0), energies)

    def _energy(self, cells: Array, phases: Array) -> Array:
        """The energy for σ = 1 of waves of mean square 1, with these `phases` across the cells."""
        frequencies = self._waves.frequencies(cells, phases, stretched=True)
        energies = interpolated_symbol(self._law.symbol, frequencies.ravel())
        return energies.reshape(frequencies.shape)


def _loss(diffusion: Array, bypass: Array, axes: Array, shares: Array) -> Array:
    """The mean of `diffusion` (i, j, samples, n) minus the effective diffusion, as (n, i, j).

    Layers across each of the `axes` add to the resistance, in their `shares`. For a scalar
    diffusion in layers of one direction the result is exact, and otherwise of second order.
    """
    diffusion = diffusion.transpose(3, 0, 1, 2)
    mean = diffusion.mean(axis=3)
    changes, added = diffusion - mean[..., None], np.zeros(mean.shape)
    for axis, share in zip(axes.swapaxes(0, 1), shares.T, strict=True):
        fluxes = np.einsum("ni,nijm->njm", axis, changes)
        across = np.einsum("nj,njm->nm", axis, fluxes)
        across += np.einsum("ni,nij,nj->n", axis, mean, axis)[:, None]
        weights = ratio(share[:, None], across.clip(0) + bypass[:, None]) / across.shape[1]
        added += (fluxes * weights[:, None]) @ fluxes.mT
    sizes, turns = np.linalg.eigh((mean + mean.mT) / 2)
    whole = (turns * (sizes.clip(0) + bypass[:, None])[:, None]) @ turns.mT
    # B − (B⁻¹ + B⁻¹ G B⁻¹)⁻¹, in a form that needs no inverse of B.
    loss = added @ np.linalg.pinv(whole + added, hermitian=True) @ whole
    return (loss + loss.mT) / 2


def _slope(samples: Samples, at_corners: Array) -> Array:
    """The gradient (dim, n) of u. Differences avoid cancellation if u has a large offset."""
    return np.einsum("kin,in->kn", samples.gradients, at_corners - at_corners[0])


def _harmonic(values: Array, beside: Array | float) -> Array:
    """The harmonic mean of `values` (m, n) plus a constant `beside` them, less that constant."""
    inverses = 1 / np.maximum(values + beside, 1e-290)
    return (1 / inverses.mean(axis=0) - beside).clip(0)


def _log(values: Array) -> Array:
    """The logarithm, in which a dip weighs as much as a peak."""
    return np.log(values + 1e-6 * values.max(axis=0) + 1e-300)
