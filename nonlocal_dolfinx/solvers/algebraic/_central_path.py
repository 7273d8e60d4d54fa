"""A primal-dual interior-point method: the safeguard for an active set that cycles or crawls.

Each finite bound has a *gap*, which tends to the distance of x from it, and a *force* that it
exerts. Both are kept positive while their product is led to zero. For a coercive matrix, symmetric
or not, the points at which all products are equal form one smooth path to the solution. Mehrotra's
predictor and corrector follow it in a number of steps that hardly depends on the mesh.
"""

from collections.abc import Iterator

import numpy as np

from ...assembly.preconditioner import System
from ...support.base import Array
from ...support.petsc import Options, method_of
from ._krylov import LinearSolver
from ._stopping import StoppingCriterion
from ._warm_start import Start

_SIGNS = np.array([[1.0], [-1.0]])  # of the lower and the upper bounds' forces
_TO_THE_EDGE = 0.995  # the fraction taken of the longest step that keeps gaps and forces positive
_REDUCTION = 1e-4  # the relative residual of each linear solve
_SHORT = 0.1  # a step length below this is replaced by a centring step
_FIRST_OFFER, _NEXT_OFFER = 1e-6, 1e-3  # by how much the products fall before each guess
_LEAST_ERROR = 1e-3  # the least relative error assumed for the start; less leaves no room to move
_MAX_STEPS = 150
_FAR = 1e40  # times the start's error: a bound further away is left to the active-set method


def central_path(criterion: StoppingCriterion, start: Array, options: Options) -> Iterator[Start]:
    """Ever better guesses, in which each row that seems to touch a bound is set to that bound.

    A guess is yielded when the mean product has fallen far enough, and the last step has not
    changed which rows seem to touch. If those rows keep changing, it must fall much further.
    """
    path = _Path(criterion, np.clip(start, *criterion.bounds), options)
    steps = linear_steps = 0
    due, before = _FIRST_OFFER, path.sides()
    for _ in range(_MAX_STEPS):
        linear_steps += path.step()
        steps += 1
        if not 0 < path.mean_product() < np.inf:
            return
        sides = path.sides()
        settled = not criterion.system.count(sides != before)
        before = sides
        if path.mean_product() < (due if settled else due * _FIRST_OFFER):
            x = np.select([sides < 0, sides > 0], criterion.bounds, path.x)
            yield Start(np.clip(x, *criterion.bounds), steps, linear_steps)
            steps = linear_steps = 0
            due = _NEXT_OFFER * path.mean_product()


class _Path:
    """The iterate. Gaps and forces have one row for the lower bounds and one for the upper.

    So that both are near 1, gaps are in units of `_unit`, the estimated error of the start, and
    forces in units of `_stiffness` · `_unit`. `_stiffness` lies midway, on a logarithmic scale,
    between the system's stiffness for its smoothest function and for its roughest.
    """

    def __init__(self, criterion: StoppingCriterion, start: Array, options: Options) -> None:
        self._criterion, self.x = criterion, start
        self._system = system = criterion.system
        self._stiffened = System(system.discretisation)
        self._stiffened.stiffen(system, np.zeros(len(start)))
        self._solver = LinearSolver(self._stiffened, method_of(options))
        force = system @ start - criterion.load
        self._stiffness = system.scale / np.sqrt(system.condition)
        error = system.largest(criterion.misfit(start, force) / self._stiffness)
        self._unit = max(error, _LEAST_ERROR * system.largest(start)) or 1.0
        with np.errstate(over="ignore"):
            distances = self._distances()
        self._bounded = distances < _FAR
        # Gap times force is 1, and gap minus force is as at the start.
        lean = np.where(self._bounded, distances, 0) - np.maximum(_SIGNS * self._scaled(force), 0)
        larger = (np.abs(lean) + np.hypot(lean, 2)) / 2
        self._gaps = np.where(lean > 0, larger, 1 / larger)
        self._forces = self._bounded / self._gaps
        self._count = max(system.count(self._bounded), 1)

    def mean_product(self) -> float:
        """The mean of gap times force, which is 1 at first."""
        return self._system.total(self._gaps * self._forces) / self._count

    def sides(self) -> Array:
        """−1 or 1 for the rows that seem to touch the lower or the upper bound, and else 0."""
        return np.select(list(self._forces > self._gaps), [-1, 1], 0)

    def step(self) -> int:
        """Take one step, and return the number of its Krylov iterations.

        Eliminating the gaps and forces leaves the system plus a diagonal. The predictor aims at
        products of zero, and how far it gets sets the target of the corrector. If only a short part
        of the corrected step can be taken, a step that aims at equal products replaces it.
        """
        system, gaps, forces = self._system, self._gaps, self._forces
        self._stiffened.stiffen(system, self._stiffness * (forces / gaps).sum(axis=0))
        force = self._scaled(system @ self.x - self._criterion.load)
        with np.errstate(over="ignore"):
            offset = np.where(self._bounded, self._distances() - gaps, 0.0)
        linear_steps = 0

        def direction(products: Array, x: Array) -> tuple[Array, Array, Array]:
            """Newton's step in x, gaps and forces for these products, solved from the guess `x`."""
            nonlocal linear_steps
            wanted = self._bounded * (products - forces * offset) / gaps
            load = self._stiffness * ((_SIGNS * wanted).sum(axis=0) - force)
            change, more = self._solver.approximate(load - self._stiffened @ x, _REDUCTION)
            linear_steps, x = linear_steps + more, x + change
            gap_change = self._bounded * (_SIGNS * x + offset)
            return x, gap_change, self._bounded * (products - forces * gap_change) / gaps - forces

        guess = np.zeros(len(self.x))
        x, gap_change, force_change = direction(np.zeros_like(gaps), guess)
        length, mean = self._longest(gap_change, force_change), self.mean_product()
        reached = system.total((gaps + length * gap_change) * (forces + length * force_change))
        target = mean * np.clip(reached / self._count / mean, 0.01, 1) ** 3
        x, gap_change, force_change = direction(target - length * gap_change * force_change, x)
        length = self._longest(gap_change, force_change)
        if length < _SHORT:
            x, gap_change, force_change = direction(np.full_like(gaps, mean / 2), guess)
            length = self._longest(gap_change, force_change)
        self.x = self.x + length * self._unit * x
        self._gaps, self._forces = gaps + length * gap_change, forces + length * force_change
        return linear_steps

    def _distances(self) -> Array:
        return _SIGNS * (self.x - np.array(self._criterion.bounds)) / self._unit

    def _scaled(self, force: Array) -> Array:
        return force / self._stiffness / self._unit

    def _longest(self, gap_change: Array, force_change: Array) -> float:
        """The share of a step, at most 1, that keeps all gaps and forces safely positive."""
        forces = np.where(self._bounded, self._forces, 1.0)
        loss = np.maximum(-np.minimum(gap_change / self._gaps, force_change / forces), 0)
        return _TO_THE_EDGE / max(self._system.largest(loss), _TO_THE_EDGE)
