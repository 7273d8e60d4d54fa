"""How the matrix is stored: the table of formats, the choice among them, and their builders."""

from ._choice import choose_format
from ._collar import Collar
from ._directional import with_odd_part
from ._floating import Parts, floating_parts
from ._hierarchical import HIERARCHICAL_BYTES
from ._job import Assembled, Job, Material, Method, WithinMesh, row_order
from ._joints import weak_joint_finder
from ._loading import PartLoader
from ._methods import jobs_for, tightest_tol
from ._parts import Part, Savable, add_parts, merged, stored_rows
from ._region_job import RegionJob
from ._table import FORMATS, Format
from ._terms import terms_of
