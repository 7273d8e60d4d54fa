"""Integrals over pairs of facets or cells, compiled, on plain arrays."""
