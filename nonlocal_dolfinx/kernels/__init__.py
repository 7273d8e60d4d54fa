"""The kernels γ. They are immutable and know nothing of meshes."""

from ._families import Kernel, constant, fractional, gaussian, peridynamic, radial, tempered

__all__ = ["Kernel", "constant", "fractional", "gaussian", "peridynamic", "radial", "tempered"]
