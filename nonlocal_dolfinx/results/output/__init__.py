"""Files and plots."""

from ._canvas import PLOT_SUFFIXES, GivenAxes, Sheet, check_dpi, keep_literal, render
from ._files import FIELD_SUFFIXES, PathLike, check_target, files_of, write, write_functions
from ._ownership import add_mark, is_replaceable
from ._plots import plot, plot_functions
from ._series import STEP_NAME, TimeSeries, check_series, listed_steps, shorten_series, steps_folder
from ._staging import staged

__all__ = ["TimeSeries", "plot", "write"]
