"""Keeping BLAS to one thread: on small matrices its threads cost more than they save."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_HOLDER = threading.Lock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, unless an enclosing call or another thread already does.

    The limit is process-wide, and threadpoolctl lets only the thread that set it lift it. So it
    ends when that thread leaves this block; threads that are still running only lose some speed.
    """
    if not _HOLDER.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _HOLDER.release()
