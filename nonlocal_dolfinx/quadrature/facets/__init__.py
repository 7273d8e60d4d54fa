"""The facet formula A = J W Jᵀ + α M + κ K, for hats that are close or cut by the sphere."""

from ._gauges import INNER, FacetIntegrator
