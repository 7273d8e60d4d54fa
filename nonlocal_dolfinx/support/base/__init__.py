"""Ranks, threads, memory, progress, text and checks of arguments. No mathematics."""

from ._arrays import Array, components, offsets, ranges, ratio
from ._checks import non_negative, positive, real, refuse_ufl, whole_number
from ._exchange import Exchange
from ._inputs import input_role, note_input
from ._machine import available_memory
from ._messages import advice, argument, keyword, naming_keys, quoted, warn
from ._parallel import (
    Team,
    all_gathered,
    collectively,
    comm_of,
    extremes,
    gathered_on_root,
    on_root,
    single_threaded_blas,
    team_of,
)
from ._progress import Stopwatch, Task, above_progress, advance_within_item
from ._text import decode_text
