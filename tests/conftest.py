"""What holds for all tests."""

import os

# Else what a test finds on the error stream would depend on the speed of the machine.
os.environ["NONLOCAL_DOLFINX_PROGRESS"] = "off"
