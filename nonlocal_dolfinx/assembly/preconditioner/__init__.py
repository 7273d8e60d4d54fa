"""A problem's matrix, the nonlocal A plus a local B, and its multilevel preconditioner."""

from ._drift import drift_of, own_rows
from ._hierarchy import inherit_levels
from ._multilevel import weighted_mass
from ._quotients import largest_quotient
from ._system import System
