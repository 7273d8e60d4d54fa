"""Users' data, checked and made readable: numbers, functions, UFL expressions and forms."""

from ._by_region import read_field
from ._coefficients import Coefficients, may_vary_in_cells, with_fine_facet_rules
from ._field import Data, Field, Reader
from ._forms import LinearForm, without_cell_rules
from ._interpolated import Interpolated, InterpolatedBC
from ._local_form import CellFactors, LocalForm, check_local
from ._snapshot import Snapshot
from ._transfer import Transfer
from ._vector import VectorData, components
