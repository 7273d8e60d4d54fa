# What the package runs on. `make` builds .venv from this file, and so does the Docker image.
name: nonlocal-dolfinx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - fenics-dolfinx=0.11
  # Left to itself, the solver may take Open MPI, a complex PETSc and an untuned LAPACK.
  - mpi=*=mpich
  - petsc=*=real*
  - libblas=*=*openblas
  # Meshes, and so the last digits of results, depend on gmsh's version.
  - python-gmsh=4.15
  # OpenCASCADE's default build brings VTK and Qt, which gmsh does not need.
  - occt=*=*novtk*
  - h5py>=3.11
  - matplotlib-base>=3.8
  - meshio>=5.3.5
  - numba>=0.61
  - numpy>=2.0
  - psutil>=5.9
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - webencodings>=0.5.1
