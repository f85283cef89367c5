"""Writing CSV in which text stays text."""

import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value


def write_csv(table: pd.DataFrame, target: Any) -> None:
    """Write a table to a path or stream. Text that a spreadsheet would run as a formula gets a leading quote."""
    safe = table.apply(lambda column: column if column.dtype.kind in "biufmM" else column.map(_inert))
    safe.rename(columns=_inert).to_csv(target, index=False, lineterminator="\n")
