"""Unix sockets between the processes of a run on one machine, which cost far less than calls through Ray."""

import os
import pickle
import select
import shutil
import socket
import tempfile
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any

import numpy as np

AWAKE_SECONDS = 0.003
LARGE = 2**16
"""Bytes from which an array is sent from its own memory, without a copy."""


class HungUpError(Exception):
    """The other end of a wire has closed."""


class Wire:
    """Carries messages both ways and in order, but only during `pump`. Those that have come wait in `inbox`."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self.socket, self.inbox = end, deque[Any]()
        self.unsent: deque[memoryview] = deque()
        self._reader = self._messages()

    @classmethod
    def call(cls, path: str, name: int) -> "Wire":
        """Connect to a `Listener`, which will know this wire by `name`."""
        end = socket.socket(socket.AF_UNIX)
        try:
            end.connect(path)
            end.sendall(bytes([name]))
        except OSError:
            end.close()
            raise
        return cls(end)

    def post(self, message: Any, dumps: Callable[..., bytes] = pickle.dumps) -> None:
        """Queue a message, whose arrays must not change until it has gone.

        It travels as the number of its parts, their sizes, its pickle, and its large arrays.
        """
        large: list[memoryview] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= LARGE:
                large.append(buffer.raw())
            return buffer.raw().nbytes < LARGE

        body = dumps(message, protocol=5, buffer_callback=stays_inside)
        head = np.array([1 + len(large), len(body), *map(len, large)], np.int64).tobytes()
        self.unsent += [memoryview(head + body), *large]

    def send_some(self) -> None:
        if left := self.unsent[0][self.socket.send(self.unsent[0]) :]:
            self.unsent[0] = left
        else:
            self.unsent.popleft()

    def receive_some(self) -> None:
        next(self._reader)

    def _messages(self) -> Generator[None, None, None]:
        """Fill the inbox. Pause after each message, and whenever the socket runs dry."""
        while True:
            (count,) = (yield from self._bytes(8)).view(np.int64)
            parts = []
            for size in (yield from self._bytes(8 * count)).view(np.int64):
                parts.append((yield from self._bytes(size)))
            self.inbox.append(pickle.loads(parts[0].data, buffers=parts[1:]))
            del parts
            yield

    def _bytes(self, count: int) -> Generator[None, None, np.ndarray]:
        result = np.empty(count, np.uint8)
        left = result.data
        while left:
            try:
                if not (received := self.socket.recv_into(left)):
                    raise HungUpError
                left = left[received:]
            except BlockingIOError:
                yield
        return result


def pump(wires: Iterable[Wire], until: Callable[[], Any] = lambda: True, timeout: float | None = None) -> None:
    """Send all that is posted, and receive until a condition holds. Raise TimeoutError if nothing moves for so long.

    All wires send and receive at once, as a message may be larger than a socket holds.
    """
    by_number, poll = {wire.socket.fileno(): wire for wire in wires}, select.poll()
    while any(wire.unsent for wire in by_number.values()) or not until():
        for number, wire in by_number.items():
            poll.register(number, select.POLLIN | select.POLLOUT * bool(wire.unsent))
        if not (ready := _watch(poll) if timeout is None else poll.poll(min(1e3 * timeout, 2**31 - 1))):
            raise TimeoutError
        try:
            for number, events in ready:
                if events & ~select.POLLOUT:
                    by_number[number].receive_some()
                if events & select.POLLOUT:
                    by_number[number].send_some()
        except ConnectionError:
            raise HungUpError from None


def _watch(poll: Any) -> list[tuple[int, int]]:
    """Wait without a limit, and at first without sleeping: Linux tends to wake a sleeper on the core of the process
    that wrote to it, and two blocks would then take turns on one core.
    """
    awake_until = time.monotonic() + AWAKE_SECONDS
    while not (ready := poll.poll(0 if time.monotonic() < awake_until else None)):
        os.sched_yield()
    return ready


class Listener:
    """Takes calls at `path`, in a folder that only this user can enter."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self.path = os.path.join(tempfile.mkdtemp(prefix="adv"), "wire")
        try:
            self._socket.bind(self.path)
            self._socket.listen()
        except OSError:
            self.close()
            raise

    def answer(self) -> tuple[int, Wire]:
        """Return the name and the wire of the next call."""
        end = self._socket.accept()[0]
        return end.recv(1)[0], Wire(end)

    def close(self) -> None:
        self._socket.close()
        shutil.rmtree(os.path.dirname(self.path), ignore_errors=True)
