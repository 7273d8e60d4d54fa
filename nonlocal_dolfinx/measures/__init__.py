"""Values at points, the contact set and the free boundary."""

from ._points import values_at
