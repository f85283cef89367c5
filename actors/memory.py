"""Handing freed memory back to the system."""

import ctypes

MAPPED = 2**25
"""Bytes from which glibc always maps an array afresh."""

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def make_room(size: int) -> None:
    """Prepare for an array of so many bytes. A large one would come on top of the freed small ones that glibc keeps."""
    if size >= MAPPED and _trim is not None:
        _trim(0)
