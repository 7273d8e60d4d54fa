"""A Toeplitz matrix, applied by FFT."""

import numpy as np
import scipy.fft

from ...support.base import Array, Team, all_gathered
from ...support.storage import Record, Writer


class ToeplitzMatrix:
    """A convolution between some sites of a lattice. Every rank transforms the whole vector."""

    def __init__(
        self, multiplier: Array, period: list[int], sites: Array, rows: int, team: Team
    ) -> None:
        """Share out the matrix, of which this rank has `rows` rows. Collective.

        `sites` has the flat index of each rank's rows in a grid of this `period`.
        """
        first = team.comm.exscan(rows) or 0
        self._multiplier, self._period, self._sites = multiplier, period, sites
        self._own_sites, self._team = sites[first : first + rows], team
        self.nbytes = multiplier.nbytes + sites.nbytes

    def __matmul__(self, x: Array) -> Array:
        grid, workers = np.zeros(self._period), self._team.threads
        grid.reshape(-1)[self._sites] = all_gathered(self._team.comm, x)
        spectrum = scipy.fft.rfftn(grid, workers=workers)
        spectrum *= self._multiplier
        grid = scipy.fft.irfftn(spectrum, self._period, workers=workers)
        return grid.reshape(-1)[self._own_sites]

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write the multiplier and the sites. Collective."""

        def write(out: Writer) -> Record:
            out.whole("multiplier", self._multiplier)
            out.whole("sites", self._sites)
            return {"period": self._period}

        return out.once(self, "toeplitz", write)
