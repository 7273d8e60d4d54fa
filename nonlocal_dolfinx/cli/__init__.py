"""The `nonlocal-dolfinx` command."""
