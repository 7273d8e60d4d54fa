"""Values at points, the contact set and the free boundary."""

from ._contact import ContactSet, contact_set
from ._points import values_at
