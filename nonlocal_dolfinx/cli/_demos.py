"""The `demo` command."""

import ast
import re
import runpy
from pathlib import Path

from ..results.output import is_replaceable
from ..support.base import on_root
from ..support.startup import world
from ._mistakes import hint

_OUTPUT = re.compile(r'"(out/\w+\.\w+)"')


def list_demos() -> None:
    """Print each demo's name and summary."""
    for name, path in _demos().items():
        summary = ast.get_docstring(ast.parse(path.read_bytes())) or ""
        print(f"{name:20} {summary.splitlines()[0]}")


def run_demo(name: str) -> None:
    """Run a demo, unless a file of the user's is in its way. Collective."""
    demos = _demos()
    if name not in demos:
        raise ValueError(
            f"There is no demo {name!r}{hint(name, demos)} There are {', '.join(demos)}."
        )
    on_root(world(), lambda: _check_outputs(demos[name]))
    runpy.run_path(str(demos[name]), run_name="__main__")


def _check_outputs(demo: Path) -> None:
    """Refuse to run a demo whose outputs would replace a user's files."""
    for name in _OUTPUT.findall(demo.read_text(encoding="utf-8")):
        if not is_replaceable(Path(name)):
            raise FileExistsError(
                f"The demo would overwrite {name}, which nonlocal-dolfinx did not write. Move "
                "that file, or run the demo in another folder."
            )


def _demos() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # A wheel has them inside the package, a checkout beside it.
    folder = package / "demos" if (package / "demos").is_dir() else package.parent / "demos"
    return {path.stem.removeprefix("demo_"): path for path in sorted(folder.glob("demo_*.py"))}
