"""One direction of the link between two blocks, with its faults.

The receiver simulates the link from a random stream of its own, so the outcome does not depend on the back
end or on the order in which blocks run.
"""

from typing import Any

import numpy as np

from advectnet.actors.faults import Network
from advectnet.actors.messages import Message, quantise, size_in_bytes

COUNTS = ("messages", "bytes", "delivered")


class Link:
    """The link from `source` into the side `side` of block `target`."""

    def __init__(self, network: Network, source: int, target: int, side: int) -> None:
        self.network, self.source, self.target = network, source, target
        self.random = np.random.default_rng([network.seed, target, side])
        self.in_burst = False
        self.waiting: list[tuple[int, Message]] = []
        self.latest: Message | None = None
        self.counts = dict.fromkeys(COUNTS, 0)

    def carry_trace(self, message: Message | None, level: int, listening: bool) -> Message | None:
        """Take what was sent at this level, and return the newest trace that has ever arrived."""
        if message is not None:
            self.waiting.extend(self._send(message))
        arrived = [each for due, each in self.waiting if due <= level and listening]
        self.waiting = [(due, each) for due, each in self.waiting if due > level]
        self.counts["delivered"] += len(arrived)
        for each in arrived:
            if self.latest is None or each.level > self.latest.level:
                self.latest = each
        return self.latest

    def carry_once(self, message: Message | None, listening: bool) -> Message | None:
        """Return a message that is of use only now, unless it is lost. The update waits out any delay."""
        sent = [] if message is None else self._send(message)
        if not (sent and listening):
            return None
        self.counts["delivered"] += 1
        return sent[0][1]

    def _send(self, message: Message) -> list[tuple[int, Message]]:
        """Count a message, and return it with the level at which it arrives; nothing if it never does."""
        network = self.network
        self.counts["messages"] += 1
        self.counts["bytes"] += size_in_bytes(message.values, network.bits)
        if self._lost() or any(c.covers(message.time) and c.severs(self.source, self.target) for c in network.cuts):
            return []
        if network.bits is not None:
            message = message._replace(values=quantise(message.values, network.bits))
        late = network.delay + (int(self.random.integers(network.jitter + 1)) if network.jitter else 0)
        return [(message.level + late, message)]

    def _lost(self) -> bool:
        """Step a two-state Markov chain (Gilbert's model) that loses the share `loss` in the long run."""
        loss, burst = self.network.loss, self.network.burst
        if loss in (0, 1):
            return bool(loss)
        recover = min(1 / burst, 1 - loss)  # at 1 - loss, losses are independent
        chance = 1 - recover if self.in_burst else recover * loss / (1 - loss)
        self.in_burst = bool(self.random.random() < chance)
        return self.in_burst

    def state(self) -> dict[str, Any]:
        held = [*self.waiting, *([(-1, self.latest)] if self.latest and not self.network.perfect else [])]
        return {
            "random": self.random.bit_generator.state,
            "in_burst": self.in_burst,
            "counts": dict(self.counts),
            "held": {str(k): {"due": due, **message._asdict()} for k, (due, message) in enumerate(held)},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.random.bit_generator.state = state["random"]
        self.in_burst, self.counts = state["in_burst"], dict(state["counts"])
        held = [(each["due"], Message(each["level"], each["time"], each["values"])) for each in state["held"].values()]
        self.waiting = [(due, message) for due, message in held if due >= 0]
        self.latest = next((message for due, message in held if due < 0), None)
