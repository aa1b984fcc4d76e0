"""How kernels are compiled: by numba, free of the GIL, and cached on disk."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Fused multiply-add only: the other fast-math flags would break infinities.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


@functools.cache
def _source_digest(folder: Path) -> str:
    """A digest of every file whose code can end up inside a kernel of this folder."""
    paths = [Path(__file__).with_name("_lanes.py"), *sorted(folder.glob("*.py"))]
    sources = (path.read_bytes() for path in paths if path.exists())
    compiled = b"".join(text for text in sources if b"_compile import" in text)
    return hashlib.sha256(compiled).hexdigest()[:8]


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use. It may call kernels of its own folder and `_lanes`."""
    # numba misses changes in the files that a kernel calls into, and would run stale code.
    # It names the cache after the function, so the digest goes in the name.
    function.__qualname__ += "_" + _source_digest(Path(inspect.getfile(function)).parent)
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a small helper into each kernel that calls it. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(_Function, numba.njit(**options, **_OPTIONS)(function))
