"""What all formats share: one resolved kernel, and a matrix that is a sum of parts."""

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.assembly.parts import RestrictedMatrix, ToeplitzMatrix
from nonlocal_dolfinx.assembly.plans import FORMATS, Format, Plan
from nonlocal_dolfinx.assembly.terms import HatJob
from nonlocal_dolfinx.kernels.laws import RadialLaw
from nonlocal_dolfinx.quadrature.smooth import Reweighting
from nonlocal_dolfinx.support.petsc import diagonal_of, multiply

import numpy as np
import pytest
from dolfinx import fem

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
    short = nl.assemble_operator(V, nl.kernels.constant(0.1), format="sparse", jumps=False)
    first, second = (discretisation_of(operator).matrix for operator in (wide, short))
    total = RestrictedMatrix([*first.parts, *second.parts], first.dofs, symmetric=True).mat
    exact = wide.to_numpy() + short.to_numpy()
    x = np.random.default_rng(0).normal(size=len(exact))
    np.testing.assert_allclose(multiply(total, x), exact @ x, atol=1e-12 * exact.max())
    np.testing.assert_allclose(diagonal_of(total), exact.diagonal(), rtol=1e-6)


@pytest.mark.parametrize("format", FORMATS)
def test_only_plain_formats_offer_their_entries(format):
    operator = nl.assemble_operator(
        p1(nl.meshes.interval(9)), nl.kernels.constant(1), format=format
    )
    storage = discretisation_of(operator).matrix.storage
    assert storage == {"dense": "dense", "sparse": "sparse"}.get(format)


def test_the_error_of_a_new_format_is_measured(monkeypatch):
    product = ToeplitzMatrix.__matmul__
    monkeypatch.setattr(ToeplitzMatrix, "__matmul__", lambda matrix, x: 0.99 * product(matrix, x))
    monkeypatch.setitem(FORMATS, "soft", Format(lambda term: Plan("stencil"), (HatJob,)))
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


@pytest.mark.parametrize("format", ["dense", "sparse", "hierarchical", "split"])
def test_with_nothing_fixed_mat_fits_the_vectors_of_dolfinx(format):
    V = p1(nl.meshes.rectangle(0.125))
    kernel = nl.kernels.constant(2.0, 1.0)
    operator = nl.assemble_operator(V, kernel, exterior="free", format=format)
    u = fem.Function(V)
    u.interpolate(lambda x: x[0])
    x = u.x.petsc_vec
    assert x.dot(operator.mat @ x) == pytest.approx(1 / 6, rel=1e-4)  # ∬ (x₁ − y₁)² on the square
