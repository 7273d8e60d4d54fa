"""How each term is to be assembled: the plans, the formats that choose them, and their costs."""

from ._choice import choose_format
from ._formats import FORMATS, Format
from ._plan import DirectionalGrid, Plan
from ._times import HIERARCHICAL_BYTES
