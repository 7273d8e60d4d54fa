"""Kernels as a new family makes them."""

import math

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.kernels import Kernel

import numpy as np
import pytest

from helpers import matrix_of, operator_error, p1


@pytest.mark.parametrize("other", ["width", "decay"])
def test_a_second_profile_is_refused(other):
    with pytest.raises(ValueError, match="only one"):
        Kernel("own", 0.3, 1.0, profile=lambda r: 1 - r, **{other: 0.1})


def test_an_order_with_a_profile_is_the_tempered_kernel():
    V = p1(nl.meshes.interval(20))
    own = Kernel("own", math.inf, "laplacian", s=0.5, profile=lambda r: np.exp(-r))
    tempered = nl.kernels.tempered(0.5, 1.0, sigma="laplacian")
    assert operator_error(matrix_of(V, own), matrix_of(V, tempered)) < 1e-4
    with pytest.raises(ValueError, match="second moment"):
        matrix_of(V, Kernel("own", math.inf, "laplacian", s=0.5, profile=lambda r: 1.0))
