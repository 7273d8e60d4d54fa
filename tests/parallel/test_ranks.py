"""Real runs under mpirun."""

import meshio
import numpy as np
import pytest

from helpers import ROOT, run

SCRIPTS = ROOT / "tests" / "parallel" / "ranks"
# With more ranks than cores, a run spends most of its time waiting.
ONE, THREE, FOUR = (pytest.param(ranks, marks=pytest.mark.slow) for ranks in (1, 3, 4))


def assert_alike(parallel, serial, share=1e-8):
    assert parallel.keys() == serial.keys()
    for name, expected in serial.items():
        assert np.abs(parallel[name] - expected).max() <= share * np.abs(expected).max(), name


def solved_on(ranks, folder):
    run(SCRIPTS / "solutions.py", folder, ranks=ranks)
    written = meshio.read(folder / "u.vtu")
    in_file = written.point_data["u"][np.argsort(written.points[:, 0])]
    return dict(np.load(folder / "results.npz")) | {"file": in_file}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return solved_on(1, tmp_path_factory.mktemp("serial"))


@pytest.mark.parametrize("ranks", [2, THREE, FOUR])
def test_the_number_of_ranks_does_not_matter(serial, ranks, tmp_path):
    assert_alike(solved_on(ranks, tmp_path), serial)


def on_patches(ranks, folder):
    run(SCRIPTS / "patches.py", folder / "results.npz", ranks=ranks)
    return dict(np.load(folder / "results.npz"))


@pytest.fixture(scope="module")
def one_patch(tmp_path_factory):
    return on_patches(1, tmp_path_factory.mktemp("patch"))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, THREE, FOUR])
def test_patches_and_slabs_give_the_same_solutions(one_patch, ranks, tmp_path):
    assert_alike(on_patches(ranks, tmp_path), one_patch)


def with_regions(ranks, folder):
    run(SCRIPTS / "regions.py", folder, ranks=ranks)
    return dict(np.load(folder / "results.npz"))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_regions_and_free_boundaries(ranks, tmp_path):
    assert_alike(with_regions(ranks, tmp_path), with_regions(1, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_jumps_exterior_data_and_integrals(ranks, tmp_path):
    """Each rank compresses its own rows from samples, so the results agree to a part of `tol`."""
    for count in (1, ranks):
        run(SCRIPTS / "jumps.py", tmp_path / f"{count}.npz", ranks=count)
    assert_alike(*(dict(np.load(tmp_path / f"{count}.npz")) for count in (ranks, 1)), share=3e-5)


@pytest.mark.parametrize("ranks", [ONE, 2, THREE])
def test_rough_integrals_keep_tol(ranks):
    assert run(SCRIPTS / "integrals.py", ranks=ranks).returncode == 0


@pytest.mark.slow
def test_bad_input_is_refused_on_every_rank():
    result = run(
        "-m",
        "pytest",
        "-qx",
        "-p",
        "no:cacheprovider",
        *(ROOT / "tests" / "project").glob("test_bad_*.py"),
        ranks=3,
    )
    assert result.stdout.count(" passed") == 3


@pytest.mark.slow
def test_a_hundred_solves_leak_nothing(tmp_path):
    assert run(SCRIPTS / "leaks.py", tmp_path / "log.txt", ranks=2).returncode == 0


@pytest.mark.slow
def test_errors_are_measured_and_rounding_is_warned_of_on_every_rank():
    assert run(SCRIPTS / "measured.py", ranks=3).returncode == 0


@pytest.mark.slow
def test_rough_data_do_not_depend_on_the_ranks():
    assert run(SCRIPTS / "loads.py", ranks=2).returncode == 0


@pytest.mark.slow
def test_convergence_studies():
    tests = ROOT / "tests" / "solvers" / "test_studies.py"
    result = run("-m", "pytest", "-qx", "-p", "no:cacheprovider", tests, ranks=2)
    assert result.stdout.count(" passed") == 2


@pytest.mark.slow
def test_drift_and_kept_solutions_on_two_ranks():
    assert run(SCRIPTS / "solvers.py", ranks=2).returncode == 0


@pytest.mark.parametrize("ranks", [2, THREE])
def test_an_upwinded_drift(ranks):
    run(SCRIPTS / "drift.py", ranks=ranks)


@pytest.mark.parametrize("ranks", [2, THREE])
def test_estimates_and_adapted_meshes(ranks):
    run(SCRIPTS / "estimates.py", ranks=ranks)


@pytest.mark.parametrize("ranks", [THREE])
def test_the_levels_of_an_insulated_body_are_finite(ranks, monkeypatch):
    monkeypatch.setenv("MALLOC_PERTURB_", "256")  # glibc then fills new memory with NaN
    run(SCRIPTS / "insulated_levels.py", ranks=ranks)


@pytest.mark.parametrize("ranks", [ONE, 2, THREE])
def test_a_restriction_joins_basis_functions_of_any_ranks(ranks):
    run(SCRIPTS / "restriction.py", ranks=ranks)


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.slow), THREE])
def test_solutions_that_jump(ranks, tmp_path):
    run(SCRIPTS / "jumping_solutions.py", tmp_path, ranks=ranks)
