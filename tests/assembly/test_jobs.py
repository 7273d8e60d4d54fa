"""What all formats share: one resolved kernel, and a matrix that is a sum of parts."""

from mpi4py import MPI

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.assembly.terms import FORMATS, Assembled, Format, add_parts
from nonlocal_dolfinx.assembly.terms._job import HatJob
from nonlocal_dolfinx.assembly.terms._parts import Stored
from nonlocal_dolfinx.kernels.laws import RadialLaw
from nonlocal_dolfinx.quadrature.smooth import Reweighting
from nonlocal_dolfinx.support.petsc import diagonal_of, multiply

import numpy as np
import pytest

from helpers import p1


@pytest.mark.slow_except(4)
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("collar", [0, 0.3])
def test_a_kernel_is_resolved_once_for_each_mesh(format, collar, monkeypatch):
    lengths, resolve = [], RadialLaw._resolve

    def counted(law, panels):
        lengths.extend([round(law.diameter, 9)] * (type(law) is RadialLaw))
        resolve(law, panels)

    monkeypatch.setattr(RadialLaw, "_resolve", counted)
    domain, kernel = nl.meshes.interval(200, collar=collar), nl.kernels.gaussian(0.03)
    options = {"format": format, "interior": domain.interior, "g": 1.0 if collar else None}
    nl.LinearProblem(p1(domain), kernel, 1.0, **options).solve()
    # A stencil comes from a mesh of its own, which lacks the collar.
    assert lengths == [1 + 2 * collar] + [1] * (format == "toeplitz" and collar > 0)


def test_parts_add_up():
    V = p1(nl.meshes.interval(200))
    wide = nl.assemble_operator(V, nl.kernels.fractional(0.3), format="hierarchical")
    short = nl.assemble_operator(V, nl.kernels.constant(0.1), format="sparse")
    parts = [wide.mat.getPythonContext().product, Stored(short.mat, short.nbytes)]
    total, exact = add_parts(parts, MPI.COMM_WORLD), wide.to_numpy() + short.to_numpy()
    x = np.random.default_rng(0).normal(size=len(exact))
    np.testing.assert_allclose(multiply(total, x), exact @ x, atol=1e-12 * exact.max())
    np.testing.assert_allclose(diagonal_of(total), exact.diagonal(), rtol=1e-6)


@pytest.mark.parametrize("format", FORMATS)
def test_only_plain_formats_offer_their_entries(format):
    operator = nl.assemble_operator(
        p1(nl.meshes.interval(9)), nl.kernels.constant(1), format=format
    )
    assert discretisation_of(operator).storage == {"dense": "dense", "sparse": "sparse"}.get(format)


def test_the_error_of_a_new_format_is_measured_whatever_the_order_of_its_rows(monkeypatch):
    def too_soft(job):
        (part,), *rest = FORMATS["toeplitz"].builders[HatJob](job)
        part._symbol *= 0.99
        return Assembled([part], *rest)

    monkeypatch.setitem(FORMATS, "soft", Format({HatJob: too_soft}))
    V = p1(nl.meshes.rectangle(0.1))
    operator = nl.assemble_operator(V, nl.kernels.fractional(0.5), format="soft")
    assert operator.measure_error() == pytest.approx(0.01, abs=1e-4)


def test_a_bug_in_one_method_is_no_reason_to_try_the_next(monkeypatch):
    def broken(*arguments):
        raise ValueError("operands could not be broadcast")

    monkeypatch.setattr(Reweighting, "applied", broken)
    kernel = nl.kernels.constant(0.2, lambda x, y: 1 + x[0] * y[0])
    with pytest.raises(ValueError, match="could not be broadcast"):
        nl.assemble_operator(p1(nl.meshes.interval(20)), kernel)
