"""A saved file passes from one number of ranks to another."""

from pathlib import Path

import pytest

from helpers import run


@pytest.mark.parametrize("counts", [(2, 1), pytest.param((3, 2, 4), marks=pytest.mark.slow)])
def test_a_file_opens_on_any_number_of_ranks(counts, tmp_path):
    for ranks in counts:
        output = run(Path(__file__).parent / "ranks" / "saving.py", ranks=ranks, cwd=tmp_path)
        assert output.stdout.count("done") == ranks
