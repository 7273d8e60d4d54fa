"""Showing a figure once in a notebook."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def show_once(figure: "Figure") -> None:
    """Keep pyplot from showing a figure again, if the cell has shown it as its value.

    The inline backend shows all open figures when a cell ends, and then closes them.
    """
    ipython, pyplot = sys.modules.get("IPython"), sys.modules.get("matplotlib.pyplot")
    shell = ipython and ipython.get_ipython()
    if not (shell and pyplot and "inline" in pyplot.get_backend()):
        return
    values = shell.history_manager.output_hist
    earlier = set(values)

    def close_if_shown() -> None:
        shell.events.unregister("post_execute", close_if_shown)
        if any(values[cell] is figure for cell in values.keys() - earlier):
            pyplot.close(figure)

    shell.events.callbacks["post_execute"].insert(0, close_if_shown)  # before the backend's own
