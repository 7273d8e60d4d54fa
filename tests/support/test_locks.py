"""Files that h5py has open, in this process or in another."""

import subprocess
import sys
from contextlib import contextmanager

import nonlocal_dolfinx as nl

import h5py
import pytest

from helpers import p1

HOLD = "import h5py, sys; file = h5py.File(*sys.argv[1:]); print(flush=True); sys.stdin.read()"


@contextmanager
def elsewhere(file, mode):
    command = [sys.executable, "-c", HOLD, file, mode]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        yield


@pytest.mark.parametrize("hold", [h5py.File, elsewhere])
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_an_open_file_is_read_and_is_replaced_unless_it_is_written(tmp_path, hold, mode):
    V = p1(nl.meshes.interval(10))
    first, second = (nl.LinearProblem(V, nl.kernels.constant(0.2), f).solve() for f in (1.0, 2.0))
    saved, xdmf = tmp_path / "saved.h5", tmp_path / "u.xdmf"
    first.save(saved)
    first.write(xdmf)
    with hold(saved, mode), hold(xdmf.with_suffix(".h5"), mode):
        assert nl.load(saved).at(0.5) == pytest.approx(first.at(0.5))
        for write, path in ((second.save, saved), (second.write, xdmf)):
            if mode == "r":
                write(path)
            else:
                with pytest.raises(PermissionError, match="is locked"):
                    write(path)
        assert len(nl.read_mesh(xdmf).mesh.geometry.x) == 11
    assert nl.load(saved).at(0.5) == pytest.approx((second if mode == "r" else first).at(0.5))
