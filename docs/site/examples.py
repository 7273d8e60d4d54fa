"""Run the examples of a Markdown page, for the tests and for the site.

The `python` blocks of a page are one script. On a worked example, a block whose fence says
`title="NAME"` is a file, and the `sh` blocks run after the script, in order. A `text` block
right after an `sh` block shows lines that it prints.
"""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
WORKED = ROOT / "docs" / "examples"
TIMEOUT = 300  # seconds
_FENCE = re.compile(r'^```(\w*)(?: title="(.+)")?\n((?s:.*?))^```\n', re.MULTILINE)
_BORDER = "\f"


@dataclass(frozen=True)
class Block:
    language: str
    file: str | None
    code: str
    start: int
    end: int


def blocks(page: Path) -> list[Block]:
    text = page.read_text()
    return [Block(*match.groups(), *match.span()) for match in _FENCE.finditer(text)]


def shown_output(page: Path, block: Block) -> Block | None:
    following = (other for other in blocks(page) if other.start == block.end + 1)
    return next((other for other in following if other.language == "text"), None)


def run_page(page: Path, folder: Path) -> dict[Block, str]:
    """What each block prints. The files that they write stay in `folder`."""
    found, printed = blocks(page), {}
    for block in found:
        if block.file:
            (folder / block.file).write_text(block.code)
    if script := [block for block in found if block.language == "python" and not block.file]:
        code = f"print(end={_BORDER!r})\n".join(block.code for block in script)
        outputs = execute([sys.executable, "-c", code], folder).split(_BORDER)
        printed.update(zip(script, outputs, strict=True))
    for block in found:
        if page.parent == WORKED and block.language == "sh" and not block.file:
            printed[block] = execute(["bash", "-euo", "pipefail", "-c", block.code], folder)
    return printed


def environment() -> dict[str, str]:
    """As if this Python's environment were activated, on a machine that may be busy."""
    return {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "MPLBACKEND": "agg",
        "MPIEXEC_TIMEOUT": str(TIMEOUT),
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # waiting ranks sleep, and do not spin
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }


def execute(command: list[str], folder: Path) -> str:
    """What a command prints. It is an error if it fails or hangs."""
    result = subprocess.run(
        command, capture_output=True, text=True, cwd=folder, env=environment(), timeout=TIMEOUT + 10
    )
    if result.returncode:
        raise RuntimeError(f"{command[-1]}\nfailed:\n{result.stdout}{result.stderr}")
    return result.stdout
