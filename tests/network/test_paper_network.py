"""The network benchmark on fewer nodes, and over a shorter time."""

import runpy
from pathlib import Path

import pytest

BENCHMARK = Path(__file__).parents[2] / "benchmarks" / "network.py"


@pytest.mark.parametrize(("elements", "end"), [(3, 2.3), pytest.param(5, 10.0, marks=pytest.mark.slow)])
def test_coupled_is_stable_at_any_loss_and_recovers_from_a_cut(elements, end):
    rows = runpy.run_path(str(BENCHMARK))["measure"](elements, end)
    *figures, before, during, after = (row["measured"] for row in rows)
    local, final, largest = figures[0], figures[1::2], figures[2::2]
    assert all(error < 0.5 for error in largest)
    assert final[1] < local
    assert final[0] < final[-1]
    assert during > max(before, after)
