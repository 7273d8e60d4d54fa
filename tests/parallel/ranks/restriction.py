"""A restriction that joins basis functions of any ranks, against its matrix E in full."""

from mpi4py import MPI

from nonlocal_dolfinx.spaces._restriction import Restriction

import numpy as np

comm, random = MPI.COMM_WORLD, np.random.default_rng(0)
functions, unknowns = 40, 13
unknown_of = random.integers(-1, unknowns, functions)
E = 1.0 * (unknown_of[:, None] == np.arange(unknowns))
x, values = random.normal(size=unknowns), random.normal(size=functions)
rows, columns = (np.array_split(np.arange(n), comm.size)[comm.rank] for n in E.shape)

restriction = Restriction(comm, unknown_of[rows], len(columns))
np.testing.assert_array_equal(restriction.extend(x[columns]), (E @ x)[rows])
np.testing.assert_allclose(restriction.restrict(values[rows]), (E.T @ values)[columns], atol=1e-14)
