"""The threads of BLAS, which spin between small products and so take the cores from all else."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """Hold BLAS to so many threads within a `with` block."""
    return _libraries().limit(limits=count, user_api="blas")
