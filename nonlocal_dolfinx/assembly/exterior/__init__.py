"""The load that values beyond the mesh cause, where no collar holds them."""

from ._load import ExteriorLoad
from ._outside import Outside, Values
