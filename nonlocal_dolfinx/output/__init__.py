"""Files and plots."""

from ._files import FIELD_SUFFIXES, PathLike, check_target, files_of, write_functions
from ._ownership import add_mark, is_replaceable
from ._plots import PLOT_SUFFIXES, finish, new_figure, plot_functions
from ._series import STEP_NAME, TimeSeries, check_series, steps_folder
from ._staging import staged

__all__ = ["TimeSeries"]
