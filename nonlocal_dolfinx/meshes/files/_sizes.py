"""Refusing a mesh that cannot fit into memory."""

from ...support.base import available_memory

# By dimension: the least that making and sharing out a mesh was measured to take, rounded down.
_BYTES_PER_VERTEX = {1: 350, 2: 750, 3: 2_200}


def most_vertices() -> dict[int, float]:
    """By dimension, the vertices of the largest mesh that there is memory for."""
    available = available_memory()
    return {dim: available / size for dim, size in _BYTES_PER_VERTEX.items()}


def require_room(
    vertices: float,
    dim: int,
    cure: str = "Use larger cells, a thinner collar or less grading.",
    copies: int = 1,
) -> None:
    """Refuse a mesh of about this number of `vertices`, unless `copies` of it fit in memory."""
    if not copies * vertices <= most_vertices()[dim]:
        raise too_many(vertices, "The mesh", cure)


def too_many(vertices: float, subject: str, cure: str) -> MemoryError:
    """The error for a mesh that does not fit."""
    amount = f"some {vertices:.1g}" if vertices < 1e99 else "countless"
    return MemoryError(
        f"{subject} would have {amount} vertices, too many for the "
        f"{available_memory() / 1e9:.3g} GB of memory that are available. {cure}"
    )
