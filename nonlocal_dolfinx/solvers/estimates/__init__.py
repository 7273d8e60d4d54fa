"""The error of a solution: estimated, or measured against an exact one."""

from ._error_norms import error_norms
from ._estimate import Estimate, estimate_error, indicators_of
from ._indicators import EdgeErrors
