"""The library's own exception."""


class ConvergenceError(RuntimeError):
    """A solve did not converge. No result is returned."""
