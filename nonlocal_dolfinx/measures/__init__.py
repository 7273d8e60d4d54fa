"""Values at points, the contact set and the free boundary."""

from ._contact import ContactSet, FreeBoundary, contact_set
from ._level_sets import level_set
from ._points import values_at
