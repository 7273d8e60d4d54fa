"""The progress line."""

import io

from mpi4py import MPI

from nonlocal_dolfinx.base import _progress

import pytest


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_terminals_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    monkeypatch.setattr(_progress, "_REFRESH", 0)
    stopwatch = _progress.Stopwatch(MPI.COMM_SELF)
    with stopwatch.phase("near blocks"):
        assert list(stopwatch.counted(iter("ab"), 2)) == ["a", "b"]
    lines = stream.getvalue().split("\r\x1b[K")
    assert lines[-3:] == (["near blocks 50%", "near blocks 100%", ""] if terminal else [""])
    assert stopwatch.seconds.keys() == {"near blocks"}
