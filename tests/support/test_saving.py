"""What is loaded behaves as what was saved."""

import zipfile
from contextlib import nullcontext

import nonlocal_dolfinx as nl

import h5py
import numpy as np
import pytest
from dolfinx import fem

from helpers import DATA, bump, grid, interpolate, line, p1, space, values_at
from saved_cases import CASES, VERSION_1, assembled, assert_alike, behaviour, sigma, wave

HALF = nl.kernels.fractional(0.5)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reloaded(thing, **keywords):
    thing.save("thing.h5")
    return nl.load("thing.h5", **keywords)


@pytest.mark.slow_except(17)
@pytest.mark.parametrize("name", CASES)
def test_an_operator_multiplies_and_solves_as_before(name):
    operator = assembled(name)
    loaded = reloaded(reloaded(operator))
    assert_alike(behaviour(loaded, name), behaviour(operator, name))
    assert (loaded.format, loaded.tol) == (operator.format, operator.tol)
    assert loaded.nbytes == pytest.approx(operator.nbytes, rel=0.1)
    assert loaded.mat.getType() == operator.mat.getType()


@pytest.mark.parametrize("name", VERSION_1)
def test_an_operator_of_version_1(name):
    """The results come from the operators before they were saved, on two ranks."""
    zipfile.ZipFile(DATA / "saved_v1.zip").extractall()
    expected = np.load("results.npz")
    operator = nl.load(f"{name}.h5")
    with pytest.warns(UserWarning, match="do not hold u") if name == "regions" else nullcontext():
        found = behaviour(operator, name)
    assert_alike(found, (expected[name], expected[f"{name} steps"]))


def test_a_solution_of_version_1():
    zipfile.ZipFile(DATA / "saved_v1.zip").extractall()
    solution = nl.load("solution.h5")
    assert solution.operator.kernel == nl.kernels.fractional(0.5, metric=[[1.0]])
    assert (solution.time, solution.upper.x.array.min()) == (50.0, 0.9)
    # The steady state is √(1 − x²) without the bounds, which it touches in the middle.
    x = solution.u.function_space.tabulate_dof_coordinates()[:, 0]
    assert solution.u.x.array.max() == 0.9
    assert np.array_equal(solution.contact.x.array > 0, solution.u.x.array == 0.9)
    assert (solution.u.x.array <= np.sqrt(1 - x**2) + 1e-3).all()
    steady = nl.ObstacleProblem(solution.u.function_space, solution.operator, 1, -1, upper=0.9)
    np.testing.assert_allclose(solution.u.x.array, steady.solve().u.x.array, atol=1e-7)


def test_a_function_of_version_1_is_recognised():
    zipfile.ZipFile(DATA / "saved_v1.zip").extractall()
    for name in ("odd", "leaning"):
        assert nl.load(f"{name}.h5", kernel=CASES[name][2]).kernel is CASES[name][2]


def test_a_solution_keeps_its_fields_and_facts():
    domain = nl.meshes.rectangle(0.125, (-1, -1), (1, 1), collar=0.25)
    V, kernel = p1(domain), nl.kernels.fractional(0.4, 0.25)
    data = {"obstacle": lambda x: np.where(x[0] < 0.5, bump(x), -np.inf)}
    data["f"] = dict.fromkeys([n for n, g in domain.physical_groups.items() if g.dim == 2], -1.0)
    solution = nl.ObstacleProblem(
        V, kernel, **data, upper=2.0, interior=domain.interior, regions=domain
    ).solve()
    loaded, points = reloaded(solution), V.tabulate_dof_coordinates()
    assert type(loaded) is nl.ObstacleSolution
    for name in ("u", "multiplier", "contact", "obstacle", "upper"):
        assert np.array_equal(
            values_at(getattr(loaded, name), points), getattr(solution, name).x.array
        )
    for name in ("iterations", "linear_iterations", "residual", "timings", "time"):
        assert getattr(loaded, name) == getattr(solution, name)
    assert loaded.contact_measure == pytest.approx(solution.contact_measure, rel=1e-9)
    assert loaded.operator.kernel == kernel
    assert "_built" not in vars(loaded.operator)

    rows = loaded.operator.free_dofs.copy()
    energy = solution.operator.energy_norm(solution.u)
    assert loaded.operator.energy_norm(loaded.u) == pytest.approx(energy, rel=1e-12)
    assert np.array_equal(rows, loaded.operator.free_dofs)
    again = nl.ObstacleProblem(loaded.u.function_space, loaded.operator, **data, upper=2.0).solve()
    np.testing.assert_allclose(again.u.x.array, loaded.u.x.array, atol=1e-9)


def test_other_programs_find_the_solution():
    solution = nl.LinearProblem(p1(nl.meshes.interval(200, -1, 1)), HALF, 1.0).solve()
    solution.save("u.hdf5")
    with h5py.File("u.hdf5") as file:
        x, u = file["mesh/points"][:, 0], file["solution/u"][:]
    np.testing.assert_allclose(u[np.abs(x) < 0.9], np.sqrt(1 - x[np.abs(x) < 0.9] ** 2), atol=5e-3)
    assert type(nl.load("u.hdf5")) is nl.Solution


@pytest.mark.parametrize("seed", range(3))
def test_loading_onto_a_mesh_that_is_numbered_otherwise(seed):
    random, (points, cells) = np.random.default_rng(seed), grid(*2 * [np.linspace(0, 1, 7)], 0.2)
    operator, order = nl.assemble_operator(space(points, cells), HALF), random.permutation(49)
    V = space(points[order], random.permuted(np.argsort(order)[random.permutation(cells)], axis=1))
    loaded = reloaded(operator, V=V)
    assert loaded.function_space is V
    assert_alike(behaviour(loaded, "toeplitz"), behaviour(operator, "toeplitz"))
    solution = reloaded(nl.LinearProblem(operator.function_space, operator, wave).solve(), V=V)
    direct = nl.LinearProblem(V, loaded, wave).solve()
    np.testing.assert_allclose(solution.u.x.array, direct.u.x.array, atol=1e-9)


@pytest.mark.parametrize("nodes", [np.linspace(0, 1, 12), np.linspace(0, 1, 11) ** 1.001])
def test_another_mesh_is_refused(nodes):
    operator = nl.assemble_operator(space(*line(np.linspace(0, 1, 11))), HALF)
    with pytest.raises(ValueError, match=r"V is on another mesh than thing\.h5"):
        reloaded(operator, V=space(*line(nodes)))


def test_values_beyond_the_mesh_take_the_kernel_from_the_file():
    """Linear functions are s-harmonic for s > ½."""
    loaded = reloaded(nl.assemble_operator(p1(nl.meshes.interval(40)), nl.kernels.fractional(0.8)))
    V = loaded.function_space
    u = nl.LinearProblem(V, loaded, 0.0, g=lambda x: 1 + x[0]).solve().u
    np.testing.assert_allclose(u.x.array, 1 + V.tabulate_dof_coordinates()[:, 0], atol=1e-4)
    assert loaded.measure_error() < loaded.tol


def test_a_python_function_must_be_given_again_where_it_is_needed():
    V, kernel = p1(nl.meshes.interval(30)), nl.kernels.fractional(0.5, 0.3, sigma=sigma)
    problem = nl.LinearProblem(V, kernel, 1.0, g=wave)
    loaded, solution = reloaded(problem.operator, V=V), reloaded(problem.solve(), V=V)
    for use in (
        loaded.measure_error,
        lambda: nl.LinearProblem(V, loaded, 1.0, g=wave),
        lambda: nl.assemble_operator(V, loaded.kernel),
        lambda: solution.operator.energy_norm(solution.u),
    ):
        with pytest.raises(ValueError, match=r"sigma, which is a Python function.*kernel=kernel"):
            use()
    whole = reloaded(loaded, V=V, kernel=kernel)
    again = nl.LinearProblem(V, whole, 1.0, g=wave).solve()
    np.testing.assert_allclose(again.u.x.array, solution.u.x.array, atol=1e-8)
    for s, other in ((0.6, sigma), (0.5, lambda x, y: 1.001 * sigma(x, y)), (0.5, 2.0)):
        with pytest.raises(ValueError, match="saved with another kernel"):
            nl.load("thing.h5", kernel=nl.kernels.fractional(s, 0.3, sigma=other))


@pytest.mark.slow
def test_bcs_keep_their_values_and_may_get_new_ones():
    loaded = reloaded(assembled("regions"))
    V = loaded.function_space
    np.testing.assert_allclose(nl.LinearProblem(V, loaded, 0.0).solve().u.x.array, 1, atol=1e-7)
    left = fem.locate_dofs_geometrical(V, lambda x: x[0] < 0.01)
    bcs = [fem.dirichletbc(interpolate(V, lambda x: 3 + 0 * x[0]), left)]
    u = nl.LinearProblem(V, loaded, 0.0, bcs=bcs).solve().u
    np.testing.assert_allclose(u.x.array, 3, atol=1e-7)


def test_a_warning_about_the_accuracy_stays_with_the_file():
    V = space(*line(np.sort([*np.linspace(0, 1, 41), 0.55 + 1e-12])))
    with pytest.warns(UserWarning, match="Rounding"):
        operator = nl.assemble_operator(V, nl.kernels.fractional(0.95), tol=1e-7)
    with pytest.warns(UserWarning, match=r"thing\.h5 was saved with a warning\. Rounding"):
        reloaded(operator)


@pytest.mark.parametrize("in_time", [False, True])
def test_a_solution_keeps_the_bcs_that_it_was_made_with(tmp_path, in_time):
    V = p1(nl.meshes.interval(20, -1, 1))
    right, value = fem.locate_dofs_geometrical(V, lambda x: x[0] > 0.99), fem.Constant(V.mesh, 3.0)
    operator = nl.assemble_operator(
        V, nl.kernels.fractional(0.75), exterior="free", bcs=[fem.dirichletbc(1.0, right, V)]
    )
    bcs = [fem.dirichletbc(value, right, V)]
    if in_time:
        (solution,) = nl.evolve(V, operator, 0.0, [0, 1], bcs=bcs)
    else:
        solution = nl.LinearProblem(V, operator, 0.0, bcs=bcs).solve()
    value.value = 5.0
    for _ in range(2):  # a loaded one can be saved again
        solution.save(tmp_path / "u.h5")
        solution = nl.load(tmp_path / "u.h5", V=V)
        again = nl.LinearProblem(V, solution.operator, 0.0).solve()
        np.testing.assert_allclose(again.u.x.array, 3)
