"""Two Ray actors against one inline thread, and against the C++ with two OpenMP threads."""

from collections.abc import Iterator
from pathlib import Path

from advectnet.coordinator.ray_session import ray_session
from benchmarks.element import Problem
from benchmarks.measuring import ONE_CORE, Row, best_times, versus
from benchmarks.peers import compiled
from benchmarks.stepping import INNER_STEPS, seconds_a_cycle

TWO_ACTORS = {"backend": "ray", "blocks": (1, 2), "threads": 1}


def measure(data: Path | None) -> Iterator[Row]:
    cpp = INNER_STEPS * best_times(Problem(3, 250).peer(compiled.build(4), 2), rounds=5)[0]
    with ray_session():
        for method in ("local", "coupled"):
            for elements, cycles, least in ((250, 6, 1.7), (70, 25, 1.4)):
                one, two = (seconds_a_cycle(method, elements, cycles, each) for each in (ONE_CORE, TWO_ACTORS))
                what = f"`{method}`, {elements} x {elements}: one inline thread / two actors"
                yield versus(what, one / two, least=least, detail=f"{one:.3g} s / {two:.3g} s a cycle")
                if (method, elements) == ("local", 250):
                    what = "`local`, 10^6 states: two-thread C++ / two actors"
                    yield versus(what, cpp / two, least=4, detail=f"{cpp:.3g} s / {two:.3g} s a cycle")
