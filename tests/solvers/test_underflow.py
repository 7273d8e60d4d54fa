"""Values that fall below the range of doubles, as tails and decaying solutions do."""

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.assembly.preconditioner import System
from nonlocal_dolfinx.solvers.algebraic._stopping import StoppingCriterion

import numpy as np
import pytest

from helpers import p1


@pytest.mark.slow_except(0)
@pytest.mark.parametrize("obstacle", [None, -1.0])
def test_a_solution_may_decay_to_nothing(obstacle):
    V = p1(nl.meshes.interval(130))
    steps = nl.evolve(
        V, nl.kernels.constant(0.1), 1e-280, np.linspace(0, 16, 161), obstacle=obstacle
    )
    sizes = [np.abs(step.u.x.array).max() for step in steps]
    assert sizes[11] / sizes[10] == pytest.approx(0.39, abs=0.04)  # about exp(−π² / 10)
    assert max(sizes[100:]) < 1e-295


@pytest.mark.slow
def test_an_obstacle_may_rise_out_of_nothing():
    def obstacle(x, t):
        return x[0] * (1 - x[0]) * np.exp(-(((x[0] - t + 1) / 0.02) ** 2))

    V = p1(nl.meshes.interval(130))
    *_, last = nl.evolve(
        V, nl.kernels.constant(0.03), 0.0, np.linspace(0, 1.5, 151), obstacle=obstacle, jumps=False
    )
    assert last.operator.energy_norm(last.u) == pytest.approx(0.4736679, rel=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_force_that_underflows_is_none():
    V = p1(nl.meshes.interval(20))
    system = System(discretisation_of(nl.assemble_operator(V, nl.kernels.constant(0.1))))
    x = np.eye(21)[0]
    force = 1e-310 * np.eye(21)[-1] + 1e-20 * x
    assert StoppingCriterion(system, system @ x).judge(x, force, 1e-10).excess <= 1
