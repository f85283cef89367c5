"""Handing freed memory back to the system."""

import ctypes

MAPPED = 2**25
"""Bytes from which glibc always maps an array afresh."""

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def hand_back() -> None:
    """Return to the system the freed arrays that glibc keeps. Neither large arrays nor other processes can use them."""
    if _trim is not None:
        _trim(0)


def make_room(size: int) -> None:
    """Prepare for so many bytes, if they are many. Touching the pages again takes time."""
    if size >= MAPPED:
        hand_back()
