"""The back end that makes each block a Ray actor.

A level is one call for each block, with the references to its neighbours' last outboxes as arguments. Ray
starts the call when those exist, so the coordinator runs ahead and never handles a trace itself.
"""

import contextlib
from collections import deque
from collections.abc import Iterator
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from advectnet.actors.block import Ending, Level
from advectnet.actors.faults import Network
from advectnet.actors.ray_actor import BlockActor
from advectnet.coordinator.blocks import Blocks, MakeFilter, announce_compiling
from advectnet.coordinator.partition import Partition
from advectnet.coordinator.placement import cluster_shape, place
from advectnet.errors import BlockLostError, InputError

LEVELS_IN_FLIGHT = 32
START_SECONDS = 600.0
"""The least time allowed for actors to start and compile, however short the time-out for a level."""


class RayBlocks(Blocks):
    def __init__(
        self,
        partition: Partition,
        make_filter: MakeFilter,
        network: Network,
        threads: int | None,
        timeout: float,
    ) -> None:
        super().__init__(partition)
        self.timeout = timeout
        self.places = place(*partition.shape, cluster_shape())
        self.actors = [
            BlockActor.options(  # type: ignore[attr-defined]
                scheduling_strategy=NodeAffinitySchedulingStrategy(where.node_id, soft=True)
            ).remote(index, patch, neighbours, make_filter, network, threads or where.threads)
            for index, (patch, neighbours, where) in enumerate(
                zip(self.patches, self.neighbours, self.places, strict=True)
            )
        ]
        self._outboxes: list[Any] = []
        self._in_flight: deque[list[Any]] = deque()
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def _prepare(self) -> None:
        """Have the actors load their kernels. Where they are not cached, one actor on each node compiles them."""
        patience = max(self.timeout, START_SECONDS)
        with self._failures(patience):
            loaded = ray.get([actor.load.remote() for actor in self.actors], timeout=patience)
            if cold := {
                at.node_id: a for at, a, done in zip(self.places, self.actors, loaded, strict=True) if not done
            }:
                announce_compiling()
                for actors in (cold.values(), self.actors):
                    ray.get([actor.compile.remote() for actor in actors], timeout=patience)

    def _run(self, levels: list[Level]) -> list[Any]:
        results = [
            actor.run.remote(level, *(self._outboxes[other] for other in neighbours.values() if self._outboxes))
            for actor, level, neighbours in zip(self.actors, levels, self.neighbours, strict=True)
        ]
        answered = levels[0].ending is Ending.ANSWER
        self._outboxes = [] if answered else results
        self._in_flight.append(results)
        with self._failures(self.timeout):
            if answered:
                return self._answers(results)
            if len(self._in_flight) > LEVELS_IN_FLIGHT:
                self._wait_for_oldest()
        return []

    def _answers(self, results: list[Any]) -> list[Any]:
        """The time-out applies to each level, so waiting goes on for as long as levels get done."""
        while True:
            try:
                answers = ray.get(results, timeout=self.timeout)
            except GetTimeoutError:
                waiting = len(self._in_flight)
                while self._in_flight and self._is_done(self._in_flight[0], 0.0):
                    self._in_flight.popleft()
                if len(self._in_flight) == waiting:
                    raise
            else:
                self._in_flight.clear()
                return answers

    def _wait_for_oldest(self) -> None:
        if not self._is_done(self._in_flight.popleft(), self.timeout):
            raise GetTimeoutError

    @staticmethod
    def _is_done(level: list[Any], seconds: float) -> bool:
        return not ray.wait(level, num_returns=len(level), timeout=seconds, fetch_local=False)[1]

    @contextlib.contextmanager
    def _failures(self, seconds: float) -> Iterator[None]:
        """Turn Ray's failures into BlockLostError, and raise a block's own exception as it was."""
        try:
            yield
        except GetTimeoutError:
            raise BlockLostError(f"a block gave no answer for {seconds:g} s (see --timeout)") from None
        except RayError as error:
            cause: BaseException = error
            while isinstance(cause, RayTaskError):
                cause = cause.cause
            if "ModuleNotFoundError" in str(error):
                raise InputError(
                    f"A Ray worker lacks a module that this run needs ({str(error).strip().splitlines()[-1]}). Install "
                    "it on every node, or use the inline back end."
                ) from error
            if isinstance(cause, RayError):
                raise BlockLostError(str(cause).strip().splitlines()[0]) from error
            raise cause from error

    @property
    def placement(self) -> list[str]:
        return [where.node_id for where in self.places]

    def close(self) -> None:
        actors, self.actors = self.actors, []
        self._outboxes.clear()
        self._in_flight.clear()
        for actor in actors if ray.is_initialized() else []:
            ray.kill(actor)
