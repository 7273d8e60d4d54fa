"""The load from exterior data g beyond the mesh, where there is no collar of cells."""

from ._load import ExteriorLoad
from ._outside import Outside, Values
