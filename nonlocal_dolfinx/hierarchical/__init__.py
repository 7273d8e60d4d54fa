"""Cluster trees, block partitions and compression, on arrays and MPI."""
