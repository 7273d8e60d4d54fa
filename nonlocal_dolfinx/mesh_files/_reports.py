"""How readers tell the user what is wrong with a file."""

import warnings
from pathlib import Path

NOTABLE_LOSS = 0.02  # of the volume


class RefusedError(ValueError):
    """A file that is whole but cannot be used. The message continues the file's name."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep the reader is."""
    warnings.warn(message, skip_file_prefixes=(str(Path(__file__).parent.parent / "_")[:-1],))


def warn_of_piece(subject: str) -> None:
    """Warn that a file holds one partition of a gmsh mesh."""
    warn(
        f"{subject} is only one piece of a partitioned mesh. For the whole mesh, save it as one "
        "file, with Mesh.PartitionSplitMeshFiles = 0."
    )


def warn_of_volume(subject: str, dim: int, share: float, cause: str, cure: str) -> None:
    """Warn if a mesh has a notably different `share` of the volume that it should have."""
    if abs(share - 1) > NOTABLE_LOSS:
        warn(
            f"The mesh of {subject} has about {100 * abs(share - 1):.2g} % "
            f"{'less' if share < 1 else 'more'} {measure_name(dim)} than {cause}. {cure}"
        )


def measure_name(dim: int) -> str:
    """What the size of a set is called."""
    return {1: "length", 2: "area", 3: "volume"}[dim]
