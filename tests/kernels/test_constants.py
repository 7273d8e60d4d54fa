"""σ as a `fem.Constant`, and UFL where a Python function is needed."""

import nonlocal_dolfinx as nl

import pytest
from dolfinx import fem

from helpers import materials, p1, regions_of

K = nl.kernels


@pytest.fixture(scope="module")
def V():
    return p1(nl.meshes.interval(20))


@pytest.mark.parametrize(
    "make",
    [
        lambda sigma: K.fractional(0.5, sigma=sigma),
        lambda sigma: K.constant(0.2, sigma) + K.directional(lambda z: z[0] > 0, 0.3, sigma=sigma),
        lambda sigma: materials(K.constant(0.2, sigma), K.constant(0.2, sigma), K.constant(0.1)),
    ],
)
def test_a_constant_is_read_at_each_assembly(V, make, tmp_path):
    sigma, regions = fem.Constant(V.mesh, 1.0), regions_of(V, lambda x: x[0] < 0.5)
    kernel, sigma.value = make(sigma), 3.0
    ours, plain = (nl.assemble_operator(V, k, regions=regions) for k in (kernel, make(3.0)))
    assert ours.to_numpy() == pytest.approx(plain.to_numpy())
    ours.save(tmp_path / "a.h5")
    assert nl.load(tmp_path / "a.h5", V=V, kernel=kernel).measure_error() < 1e-4


def test_a_problem_refuses_a_constant_that_has_changed(V):
    sigma = fem.Constant(V.mesh, 1.0)
    problem = nl.LinearProblem(V, K.constant(0.2, sigma), 1.0)
    sigma.value = 2.0
    with pytest.raises(ValueError, match="sigma has changed"):
        problem.solve()


def test_functions_and_expressions_are_refused(V):
    for value in (fem.Function(V), 2 * fem.Constant(V.mesh, 1.0)):
        for make in (
            lambda value: K.constant(0.1, sigma=value),
            lambda value: K.radial(value, 0.1),
            lambda value: K.directional(value, 0.1),
            lambda value: nl.assemble_integral(V, value),
        ):
            with pytest.raises(TypeError, match="or a UFL expression"):
                make(value)
