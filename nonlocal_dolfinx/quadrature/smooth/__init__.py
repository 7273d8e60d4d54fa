"""A smooth σ(x, y): low-order rules on pairs of cells, corrected by the entries for σ = 1."""

from ._reweighting import Reweighting
from ._separation import SeparatedSigma, separate_sigma
from ._smoothness import Sites, Smoothness
