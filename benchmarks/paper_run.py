"""The paper's largest run: Test 2 on 250 x 250 elements to t = 1.5."""

from collections.abc import Iterator
from pathlib import Path

import advectnet
from benchmarks.measuring import Row


def measure(data: Path | None) -> Iterator[Row]:
    figures = advectnet.reproduce("scaling", elements=250, full=True).figures
    yield {
        "run": "`advectnet reproduce scaling --elements 250 --full`",
        "relative error": figures["relative_error"],
        "the paper's": 0.17,
    }
