"""Compiles in another process, which leaves its work in the cache. numba itself uses one core.

Nothing depends on that process: whatever it fails to leave is compiled when it is needed.
"""

import atexit
import contextlib
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

import numba

_PROGRAM = f"""
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import serve
serve()
"""


class Job:
    """Its process ends when its input is closed, and so never outlives this one."""

    def __init__(self, task: bytes) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-Pc", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR},
            start_new_session=True,  # Ctrl-C is this process's to answer
        )
        atexit.register(self._end)
        assert self._process.stdin
        self._input = self._process.stdin
        self._input.write(pickle.dumps(sys.path) + task)
        self._input.flush()

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def wait(self) -> None:
        self._process.wait()

    def _end(self) -> None:
        with contextlib.suppress(OSError):
            self._input.close()
        self._process.kill()
        self._process.wait()


_JOBS: list[Job] = []
_LEFT: list[Callable[[], Any]] = []  # what a job's process found no core for, and does itself
_is_job = False


def begin(task: Callable[[], Any]) -> Job | None:
    """Run a task that can be pickled, if there is a core to spare."""
    from joblib import cpu_count

    is_worker = multiprocessing.parent_process() is not None
    if is_worker or getattr(sys, "frozen", False) or not sys.executable:
        return None
    # A job counts out its parent's core, its own and a sibling's.
    if sum(job.is_running for job in _JOBS) >= cpu_count() - (3 if _is_job else 1):
        if _is_job:
            _LEFT.append(task)
        return None
    try:
        _JOBS.append(Job(pickle.dumps(task)))
    except (OSError, pickle.PicklingError):
        return None
    return _JOBS[-1]


def serve() -> None:
    def end_with_parent() -> None:
        while os.read(0, 1024):
            pass
        os._exit(0)

    global _is_job
    _is_job = True
    _LEFT.append(pickle.load(sys.stdin.buffer))
    threading.Thread(target=end_with_parent, daemon=True).start()
    for task in _LEFT:
        task()
    for job in _JOBS:
        job.wait()
    os._exit(0)  # tidying up would only keep the parent waiting
