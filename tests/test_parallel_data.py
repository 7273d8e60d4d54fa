"""Loads, dual obstacles and studies under mpirun."""

from support import ROOT, run


def test_rough_data_do_not_depend_on_the_ranks():
    assert run(ROOT / "tests" / "ranks" / "loads.py", ranks=2).returncode == 0


def test_studies_with_a_collar():
    tests = ROOT / "tests" / "test_studies.py"
    result = run("-m", "pytest", "-qx", "-p", "no:cacheprovider", tests, ranks=2)
    assert result.stdout.count(" passed") == 2
