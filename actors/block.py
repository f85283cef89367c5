"""A block: the filters of a rectangle of elements, and its ends of the links to its neighbours.

A run is a sequence of *levels*. In each, a block takes in what its neighbours sent at the level before, carries
out the coordinator's commands, and then sends to its neighbours or answers the coordinator.
"""

from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any, NamedTuple

from advectnet.actors.faults import Network
from advectnet.actors.filters.base import Filter
from advectnet.actors.links import Link
from advectnet.actors.messages import Message, opposite
from advectnet.kernels.mesh import Patch


class Ending(Enum):
    """What becomes of the result of a level's last command."""

    TRACES = "face values; a neighbour goes on with the last that it had"
    INFORMATION = "sums for the present update; a neighbour does without those that it misses"
    ANSWER = "for the coordinator"


class Level(NamedTuple):
    """`commands` are (name, arguments): a method of the block, or else of its filter."""

    time: float
    commands: list[tuple[str, tuple[Any, ...]]]
    ending: Ending


Outbox = dict[int, Message]


class Block:
    """Block `index`, whose `neighbours` map a side to the block across it (itself, across a periodic edge)."""

    def __init__(
        self,
        index: int,
        patch: Patch,
        neighbours: Mapping[int, int],
        make_filter: Callable[[Patch, int], Filter],
        network: Network,
        threads: int,
    ) -> None:
        self.index, self.network = index, network
        self.filter = make_filter(patch, threads)
        self.filter.joined = set(neighbours)
        self.links = {
            side: Link(Network() if other == index else network, other, index, side)
            for side, other in neighbours.items()
        }
        self.previous: Level | None = None
        self.exchanges = 0
        self.down = self.wiped = False

    def run(self, level: Level, inboxes: Mapping[int, Outbox]) -> Any:
        """Carry out a level, given by side the whole outbox of the neighbour there. Return outbox or answer."""
        if self.previous is not None and self.previous.ending is not Ending.ANSWER:
            self._receive(self.previous, inboxes)
        self.previous, result = level._replace(commands=[]), None
        for name, arguments in level.commands:
            if hasattr(self, name):
                result = getattr(self, name)(*arguments)
            else:
                result = None if self.down else getattr(self.filter, name)(*arguments)
        if level.ending is Ending.ANSWER:
            return result
        is_trace = level.ending is Ending.TRACES
        self.exchanges += is_trace
        return {
            side: Message(self.exchanges, level.time, values)
            for side, values in (result or {}).items()
            if side in self.links and not (is_trace and (self.exchanges - 1) % self.links[side].network.every)
        }

    def _receive(self, sent: Level, inboxes: Mapping[int, Outbox]) -> None:
        for side, link in self.links.items():
            message = inboxes[side].get(opposite(side))
            if sent.ending is Ending.TRACES:
                trace = link.carry_trace(message, self.exchanges, not self.down)
                self.filter.traces[side] = None if trace is None else (trace.values, sent.time - trace.time)
            else:
                message = link.carry_once(message, not self.down)
                self.filter.information[side] = None if message is None else message.values

    def open_cycle(self, end: float, crossings: float) -> None:
        """Begin the interval up to the observation time `end`, in which the field crosses so many elements."""
        outages = [o for o in self.network.outages if self.index in o.nodes and o.covers(end)]
        self.down = bool(outages)
        if any(not outage.keep_state for outage in outages) and not self.wiped:
            self.filter.reset()
            self.wiped = True
            for link in self.links.values():
                link.latest = None
        if self.down:
            self.filter.idle(crossings)
        else:
            self.wiped = False

    def start(self, *prior: Any) -> None:
        """Give the filter its prior. Every node is up for this."""
        self.filter.start(*prior)

    def snapshot(self) -> tuple[Any, Any, dict[int, dict[str, int]]]:
        """Return the nodal estimate and variance, and by side the traffic so far from other blocks."""
        traffic = {side: dict(link.counts) for side, link in self.links.items() if link.source != self.index}
        return *self.filter.snapshot(), traffic

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the filter's arrays, which any partition can take up, and what belongs to this partition."""
        links = {str(side): link.state() for side, link in self.links.items()}
        return self.filter.state(), {"links": links, "exchanges": self.exchanges, "wiped": self.wiped}

    def restore(self, arrays: dict[str, Any], own: dict[str, Any] | None) -> None:
        """Take up what `state` returned, after `start`."""
        self.filter.restore(arrays)
        if own is not None:
            self.exchanges, self.wiped = own["exchanges"], own["wiped"]
            for side, link in self.links.items():
                link.restore(own["links"][str(side)])
