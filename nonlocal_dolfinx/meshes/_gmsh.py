"""Calling gmsh."""

import json
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from .._advice import GMSH_HINT
from ._cleaning import Block, RawMesh


def run_gmsh(subject: str, **request: Any) -> RawMesh:
    """Let gmsh open a file or mesh a shape; `subject` names it in errors."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "request.json").write_text(json.dumps(request))
        worker = Path(__file__).with_name("_gmsh_worker.py")
        process = subprocess.run(
            [sys.executable, "-P", str(worker), folder],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        reply = Path(folder, "reply.pickle")
        if not reply.exists():
            raise ValueError(
                f"gmsh stopped (code {process.returncode}) on {subject}. Check that gmsh itself "
                "can open it, and remove any `Exit` command."
            )
        status, content = pickle.loads(reply.read_bytes())
    if status == "missing":
        raise OSError(f"gmsh cannot be loaded ({content}). {GMSH_HINT}")
    if status == "failed":
        raise ValueError(f"gmsh failed on {subject}: {content}. Check it in gmsh.")
    points, blocks, names = content
    return RawMesh(points, [Block(*block) for block in blocks], names)
