"""`--csv`: a table with a row for each case, safe to open in a spreadsheet.

CSV has no comments, so the last column marks the table as ours. It holds a checksum of the row: a
table that the user has edited is theirs, and is never replaced.
"""

import csv
import io
import json
import math
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..results.output import check_target, staged
from ._summary import Summary, flattened

_MARK = f"Written by nonlocal-dolfinx {__version__}"
_LAST = ("ranks", "seconds", "files", "error")
# Words that spreadsheets read as truth values, or as dates such as mar1 and Oct-25.
_NO_WORD = re.compile(
    r"true|false|(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*[\W\d]*\d",
    re.IGNORECASE,
)


def check_table(path: Path) -> None:
    """Refuse a table that cannot be written, or would destroy something."""
    check_target(path, (".csv",))
    if path.exists() and path.stat().st_size and not _is_as_written(path):
        raise FileExistsError(
            f"Cannot write {path}: that table was edited after nonlocal-dolfinx wrote it. Choose "
            "another name, or delete that file first."
        )


def write_table(path: Path, summaries: Sequence[Summary]) -> None:
    """Replace the table by one with these rows."""
    rows = [_row(summary) for summary in summaries]
    names = dict.fromkeys(name for row in rows for name in row)
    columns = [*(name for name in names if name not in _LAST), *(n for n in _LAST if n in names)]
    header, text = [_cell(name) for name in columns], io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*header, "origin"])
    for row in rows:
        cells = [_cell(row.get(name, "")) for name in columns]
        writer.writerow([*cells, f"{_MARK} #{_checksum(header, cells)}"])
    check_table(path)
    with staged(path) as draft:
        # Excel takes a file for UTF-8 only if it begins with a byte-order mark.
        content = text.getvalue()
        draft.write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _row(summary: Summary) -> Summary:
    row: Summary = {}
    for name, value in flattened(summary).items():
        if name == "eigenvalues":
            row |= {f"eigenvalue_{k}": one for k, one in enumerate(value, start=1)}
        else:
            row[name] = " ".join(value) if name == "files" else value
    return row


def _cell(value: Any) -> str:
    """A value for a CSV cell. Text that a spreadsheet might interpret gets a leading quote."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"'{value}" if value == -math.inf else str(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    text = " ".join(text.encode(errors="replace").decode().split())
    # Where semicolons separate cells, one would begin a new cell.
    text = re.sub(r";(?= ?[-=+@])", ";'", text)
    is_word = re.match(r"[^\W\d]|[\[{/]|\.\.?/|$", text) and not _NO_WORD.fullmatch(text)
    return text if is_word else f"'{text}"


def _checksum(header: list[str], cells: list[str]) -> str:
    return f"{zlib.crc32(json.dumps([header, cells]).encode()):08x}"


def _is_as_written(path: Path) -> bool:
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            (*header, _), *rows = csv.reader(stream)
        return all(mark.endswith(f" #{_checksum(header, cells)}") for *cells, mark in rows)
    except (ValueError, csv.Error):
        return False
