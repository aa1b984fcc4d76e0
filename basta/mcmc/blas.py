"""Keeps BLAS to one thread while chains run.

The samplers' matrices are tiny, and after each call BLAS's idle threads spin on the cores that the
chains need.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_LIMIT = ExitStack()
_controller = functools.cache(ThreadpoolController)
_fits = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is process-wide, so the last of any overlapping fits lifts it."""
    global _fits
    with _LOCK:
        if _fits == 0:
            _LIMIT.enter_context(_controller().limit(limits=1, user_api="blas"))
        _fits += 1
    try:
        yield
    finally:
        with _LOCK:
            _fits -= 1
            if _fits == 0:
                _LIMIT.close()
