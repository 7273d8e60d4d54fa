"""The commands that fit the error budget again."""

from nonlocal_dolfinx.support import budget

import pytest

import tune
from helpers import ROOT, run
from sweep import LIMIT
from tune import Trial


def test_every_number_of_the_budget_can_be_named():
    for name in filter(str.isupper, vars(budget)):
        value = getattr(budget, name)
        for key in map(str, value) if isinstance(value, dict) else [None]:
            target, present = tune.target_of(name, key)
            assert eval(target, vars(budget).copy()) == present


@pytest.mark.parametrize(
    ("present", "proposed"),
    [
        (Trial(1, 0.3, 8.0), 2),  # clearly quicker
        (Trial(1, 0.3, 5.2), 1),  # quicker only by noise
        (Trial(1, 0.9, 1.0), 2),  # the present value misses the aim
    ],
)
def test_the_quickest_value_that_keeps_the_aim_is_proposed(present, proposed):
    others = [Trial(0.5, 0.1, 9.0), Trial(2, 0.6, 5.0), Trial(4, 0.8, 2.0)]
    assert tune.proposal(present, others, 0.7).value == proposed
    assert tune.proposal(present, others, 0.05) is None


@pytest.mark.slow
def test_a_value_that_misses_the_aim_is_not_proposed():
    options = "HAT_GAUSS_ERROR", "--factors", "1e-6", "--seeds", "1", "--no-hard"
    *_, changed, present, proposed = run(
        ROOT / "accuracy" / "tune.py", *options
    ).stdout.splitlines()
    assert float(changed.split()[1]) > LIMIT > 10 * float(present.split()[1])
    assert proposed == f"HAT_GAUSS_ERROR = {budget.HAT_GAUSS_ERROR}  # as it is"
