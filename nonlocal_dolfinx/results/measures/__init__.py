"""Values at points, errors, the contact set and the free boundary."""

from ._boundary import nearest_on
from ._contact import ContactSet, FreeBoundary, contact_set, touching_dofs
from ._level_sets import level_set
from ._points import located, nearest_values, values_at
