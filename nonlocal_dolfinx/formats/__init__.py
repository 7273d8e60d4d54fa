"""How the matrix is stored: the table of formats, the choice among them, and their builders."""

from ._choice import choose_format
from ._collar import Collar
from ._hierarchical import HIERARCHICAL_BYTES
from ._job import Assembled, Job, job_type
from ._parts import add_parts
from ._table import FORMATS, Format
