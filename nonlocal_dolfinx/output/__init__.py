"""Files and plots."""

from ._series import TimeSeries

__all__ = ["TimeSeries"]
