"""A form as a list of terms, each of which is a job with its kernel, cells and tolerance."""

from ._job import CellJob, ClusteredJob, DirectionalJob, HatJob, Job, Material, Workload
from ._jumps import InfiniteEnergyError, checked_jumps, jumps_for, without_jumps_at
from ._layout import Layout
from ._methods import jobs_for, tightest_tol
from ._region_job import RegionJob, TermJob, collar_width
from ._sample import RowSample
from ._terms import terms_of
