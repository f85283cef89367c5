"""The thin Ray actor around a block."""

import pickle
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from advectnet.actors.block import Block, Ending, Level
from advectnet.kernels.compiling import loads_from_cache


# A core each would leave blocks pending for ever once they outnumber cores, and with none Ray ignores their placing.
@ray.remote(num_cpus=0.001)
class BlockActor:
    """Holds one block. An outbox travels as one `bytes` object, which is Ray's cheapest argument."""

    def __init__(self, *arguments: Any) -> None:
        threadpool_limits(1)
        self.block = Block(*arguments)

    def load(self) -> bool:
        """Load the kernels from the node's disk cache, and return whether they were all there."""
        return loads_from_cache(self.block.filter.warm_up)

    def compile(self) -> None:
        self.block.filter.warm_up()

    def run(self, level: Level, *bundles: bytes) -> Any:
        """Carry out a level. `bundles` are the neighbours' last outboxes, in the order of the block's links."""
        inboxes = {side: pickle.loads(bundle) for side, bundle in zip(self.block.links, bundles, strict=False)}
        result = self.block.run(level, inboxes)
        return result if level.ending is Ending.ANSWER else pickle.dumps(result, protocol=5)
