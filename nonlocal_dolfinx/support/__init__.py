"""What is not particular to nonlocal problems: MPI, PETSc, files, numba and simplices."""
