"""From terms and their plans to parts."""

from ._assemble import assemble
from ._assembled import Assembled, Method, WithinMesh
