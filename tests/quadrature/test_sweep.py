"""A short run of the random sweep of `tol`, and the cases known to be hard."""

import pytest

import sweep
from hard_cases import hard_cases

# The last three fall back on the hierarchical format, with profiles that are hard for it.
SPLIT_SEEDS = [*range(2000, 2008), 2305, 2336, 2359]

# Among these are free corners, ragged regions with high orders, and stars that meet in a vertex.
REGION_SEEDS = [3099, 3115, 3136, 3178, 3254, 3331, 3426]
SMOOTH_SEEDS = [4004, 4011, 4013, 4023, 4057, 4078, 4090, 4091, 4263]
ADAPTED_SEEDS = [6003, 6004, 6074]
SLOW_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in (3235, 4039, 4137, 6000, 6031)]


@pytest.mark.parametrize(
    "seed",
    [
        *range(30),
        1911,
        *SPLIT_SEEDS,
        *REGION_SEEDS,
        *SMOOTH_SEEDS,
        *range(5000, 5010),
        *ADAPTED_SEEDS,
        *SLOW_SEEDS,
    ],
)
def test_random_cases(seed):
    record = sweep.check(seed)
    assert record["ratio"] <= sweep.LIMIT, record
    assert not record["warned"]


@pytest.mark.slow
def test_hard_cases():
    for name, case in hard_cases().items():
        ratio, warned = sweep.error_over_tol(case, sweep.reference(case))
        assert ratio <= sweep.LIMIT, name
        assert not warned, name
