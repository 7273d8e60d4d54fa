"""`python -m nonlocal_dolfinx` is the `nonlocal-dolfinx` command."""

import sys

from .cli import main

sys.exit(main())
