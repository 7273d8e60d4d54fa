"""Measure an error and meet rounding, on any number of ranks."""

import nonlocal_dolfinx as nl

import numpy as np
import pytest

from helpers import as_array, free_points, line, matrix_of, operator_error, rings, space

for mesh, format in ((rings(9), "hierarchical"), (line([0, 0.2, 0.3, 1]), "dense")):
    V, kernel = space(*mesh), nl.kernels.fractional(0.6)
    operator = nl.assemble_operator(V, kernel, format=format, tol=1e-2)
    exact = matrix_of(V, kernel, free_points(operator), tol=1e-7)
    error = operator_error(as_array(operator), exact)
    assert operator.measure_error() == pytest.approx(error, rel=0.15, abs=1e-12)

sliver = line(np.sort([*np.linspace(0, 1, 41), 0.55 + 1e-12]))
with pytest.warns(UserWarning, match="Rounding"):
    nl.assemble_operator(space(*sliver), nl.kernels.fractional(0.95), tol=1e-7)
