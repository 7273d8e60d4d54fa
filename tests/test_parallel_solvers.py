"""The solvers under mpirun."""

from support import ROOT, run


def test_drift_and_kept_solutions_on_two_ranks():
    assert run(ROOT / "tests" / "ranks" / "solvers.py", ranks=2).returncode == 0
