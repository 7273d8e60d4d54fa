"""`python -m nonlocal_dolfinx` is the `nonlocal-dolfinx` command."""

import sys

from .cli._main import main

sys.exit(main())
