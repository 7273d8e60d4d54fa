"""The cache of compiled loops."""

import os

import pytest

from helpers import run


@pytest.mark.slow
def test_a_cache_that_is_full_or_damaged(tmp_path, monkeypatch):
    def compute(factor, file_size=-1):
        source = f"""
import resource
from nonlocal_dolfinx.support.compiled import compiled
resource.setrlimit(resource.RLIMIT_FSIZE, ({file_size}, -1))
factor = {factor}
@compiled
def scaled(x): return factor * x
print(scaled(7), len(scaled.stats.cache_hits))
"""
        if not script.exists() or f"factor = {factor}\n" not in script.read_text():
            script.write_text(source)
        result = run(script)
        return result.stdout.strip(), "cannot be saved" in result.stderr

    script = tmp_path / "loop.py"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    assert compute(2) == ("14 0", False)
    for suffix in ("nbi", "nbc"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        os.truncate(file, 20)
        assert compute(2) == ("14 0", False)
    assert compute(2) == ("14 1", False)
    # There is room for the index but not for the code, so the older code must not be found.
    assert compute(3, 2500) == compute(3) == ("21 0", True)
