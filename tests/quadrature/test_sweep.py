"""A short run of the random sweep of `tol`, and the cases known to be hard."""

import pytest

import sweep
from hard_cases import hard_case, hard_reference, listing
from helpers import by_method

QUICK = (
    "adapted_to_a_cusp",
    "horizon_of_three_cells",
    "link",
    "smooth_inclusion_in_strip",
    "split_with_step",
)
HARD = [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in listing()]


def assert_keeps_tol(case, exact, may_warn="", **options):
    ratio, warned = sweep.error_over_tol(case, exact, **options)
    assert ratio <= sweep.LIMIT, case
    assert not warned or (may_warn and warned.startswith(may_warn))


@pytest.mark.slow_except(34, 40, 44, 50)
@pytest.mark.parametrize(
    "seed",
    [
        *range(30),
        *range(2000, 2008),
        *range(5000, 5010),
        3136,
        4011,
        6003,
        *range(7000, 7008),
        *range(8000, 8012),
        *range(9008, 9020),
    ],
)
def test_random_cases(seed):
    record = sweep.check(seed)
    assert record["ratio"] <= sweep.LIMIT, record
    assert not record["warned"]


@pytest.mark.parametrize("name", HARD)
def test_hard_cases(name):
    """Every second one passes through a file, as in the sweep."""
    case, exact = hard_case(name), hard_reference(name)
    may_warn = listing()[name].get("may_warn", "")
    assert_keeps_tol(case, exact, may_warn, saved=[*listing()].index(name) % 2 == 1)
    if listing()[name].get("by_cells_too"):
        with by_method("pairs of cells"):
            assert_keeps_tol(case, exact)
