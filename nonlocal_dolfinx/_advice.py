"""Cures for a broken installation."""

DOLFINX_HINT = (
    "Install DOLFINx 0.11 with petsc4py from conda-forge, or use its Docker image, or install "
    "this package with its extra: `pip install '.[binary]'`."
)
GMSH_HINT = (
    "Install it with `pip install gmsh`. It also needs libGLU and some X libraries; on Debian or "
    "Ubuntu: `apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 "
    "libgomp1`."
)
