import os
from contextlib import closing

import numpy as np
import pytest

from advectnet.actors.wires import HungUpError, Listener, Wire, pump


@pytest.fixture
def ends():
    with closing(Listener()) as listener:
        folder = os.path.dirname(listener.path)
        assert os.stat(folder).st_mode & 0o077 == 0
        near = Wire.call(listener.path, 3)
        name, far = listener.answer()
    assert name == 3
    assert not os.path.exists(folder)
    with near.socket, far.socket:
        yield near, far


@pytest.mark.parametrize("size", [0, 1, 300_000])
def test_messages_of_any_size_cross_both_ways_in_order(ends, size):
    values = np.random.default_rng(0).normal(size=(3, size, 2))
    for sign, wire in zip((1, -1), ends, strict=True):
        for each in sign * values:
            wire.post({"plain": each, "turned": each.T, "strided": each[:, 0]})
    pump(ends, lambda: all(len(wire.inbox) == 3 for wire in ends), 30)
    for sign, wire in zip((-1, 1), ends, strict=True):
        for message, each in zip(wire.inbox, sign * values, strict=True):
            np.testing.assert_equal(message, {"plain": each, "turned": each.T, "strided": each[:, 0]})


def test_an_end_that_is_silent_or_gone_is_noticed(ends):
    near, far = ends
    near.post("anyone there?")
    with pytest.raises(TimeoutError):
        pump([near], lambda: near.inbox, 0.05)
    far.socket.close()
    with pytest.raises(HungUpError):
        pump([near], lambda: near.inbox, 30)
