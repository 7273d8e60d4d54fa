"""A mesh's own collar is used, and data that would be ignored are refused."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest

from helpers import materials, p1, regions_of

K = nl.kernels
KERNEL = K.constant(0.2)


def square(x):
    return x[0] ** 2


@pytest.fixture(scope="module")
def domain():
    return nl.meshes.interval(50, collar=0.2)


def test_a_known_collar_is_fixed(domain, tmp_path):
    V = p1(domain)
    solution = nl.LinearProblem(V, KERNEL, 1.0).solve()
    bare = p1(nl.meshes.interval(50))
    assert solution.at(0.5) == pytest.approx(nl.LinearProblem(bare, KERNEL, 1.0).solve().at(0.5))
    assert nl.eigenpairs(V, KERNEL, 1)[0] == pytest.approx(nl.eigenpairs(bare, KERNEL, 1)[0])
    with pytest.raises(ValueError, match="only 51 free dofs"):
        nl.eigenpairs(V, KERNEL, 52)
    solution.save(tmp_path / "u.h5")
    loaded = nl.load(tmp_path / "u.h5").u.function_space
    assert len(nl.assemble_operator(loaded, KERNEL).free_dofs) == 51
    assert len(nl.assemble_operator(V, KERNEL, interior=np.arange(70)).free_dofs) == 71


def test_adapt_keeps_the_collar_of_a_bare_mesh(domain):
    def solve(mesh):
        return nl.LinearProblem(p1(mesh), KERNEL, 1.0).solve()

    *_, last = nl.adapt(solve, domain.mesh, dofs=55)
    assert last.at([-0.1, 1.1]).tolist() == [0, 0]


def test_a_neumann_collar_of_any_name_keeps_its_unknowns(domain):
    V = p1(domain)
    regions = regions_of(V, lambda x: np.abs(x[0] - 0.5) < 0.5)
    for own, count in ((None, 73), (KERNEL, 51)):
        kernel = materials(KERNEL, KERNEL, own)
        operator = nl.assemble_operator(V, kernel, regions=regions, exterior="free")
        assert len(operator.free_dofs) == count


@pytest.mark.parametrize(
    ("name", "region"),
    [("f", "collar"), ("u0", "collar"), ("obstacle", "collar"), ("g", "interior")],
)
def test_data_for_a_region_that_never_reads_them_are_refused(domain, name, region):
    data = {"u0": 0.0, "times": [0, 1], name: {region: 5.0}}
    with pytest.raises(ValueError, match=f"{name} has no effect in the region '{region}'"):
        nl.evolve(p1(domain), KERNEL, regions=domain, **data)


def test_a_zero_for_such_a_region_is_taken(domain):
    f, g = {"interior": -2.0, "collar": 0}, {"interior": 0, "collar": square}
    solution = nl.LinearProblem(p1(domain), KERNEL, f, g=g, regions=domain).solve()
    assert solution.at(0.5) == pytest.approx(0.25, abs=1e-4)


def test_initial_values_on_a_neumann_collar_have_no_say(domain):
    V = p1(domain)
    options = {"regions": regions_of(V, lambda x: np.abs(x[0] - 0.5) < 0.5), "exterior": "free"}
    (last,) = nl.evolve(V, materials(KERNEL, KERNEL, None), {"b": 5.0}, [0, 1], **options)
    assert not last.u.x.array.any()
