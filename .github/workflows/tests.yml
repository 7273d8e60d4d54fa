# The tests against the official image's own DOLFINx, PETSc, MPI and gmsh. `make test` would install
# the binary DOLFINx wheel instead, so pytest is called directly.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      image: ghcr.io/fenics/dolfinx/dolfinx:v0.11.0
      options: --shm-size=1g
    strategy:
      fail-fast: false
      matrix:
        marks: ["not slow", "slow"]
    env:
      MARKS: ${{ matrix.marks }}
      OMP_NUM_THREADS: "1"
      UCX_TLS: self,sm,tcp
      # Open MPI refuses root, and more ranks than cores, unless it is told otherwise.
      OMPI_ALLOW_RUN_AS_ROOT: "1"
      OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: "1"
      PRTE_MCA_rmaps_default_mapping_policy: ":oversubscribe"
    steps:
      - uses: actions/checkout@v5
      - name: Install beside the image's DOLFINx
        run: python3 -m pip install --editable '.[dev]'
      - name: Show the installation
        run: nonlocal-dolfinx info
      - name: Run the tests
        run: python3 -m pytest -q -m "$MARKS" -n 2 --dist worksteal --ignore tests/parallel
      - name: Run the tests under mpirun
        if: ${{ !cancelled() }}
        run: python3 -m pytest -q -m "$MARKS" tests/parallel
