"""How kernels are compiled: by numba, free of the GIL, and cached on disk."""

import functools
import hashlib
import inspect
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SHARED_CODE = ("_compile.py", "_lanes.py", "mcmc/transforms.py")
# Fused multiply-add only: the other fast-math flags would break infinities.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_INLINE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}


@functools.cache
def _source_digest(folder: Path) -> str:
    """A digest of every file whose code can end up inside a kernel of this folder."""
    shared = [Path(__file__).parent / name for name in _SHARED_CODE]
    own = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    sources = [path.read_bytes() for path in shared if path.exists()]
    sources += [text for text in own if b"_compile import" in text or b"NamedTuple" in text]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use. It may call kernels of its folder and the shared code."""
    # numba misses changes in the files that a kernel calls into, and would run stale code.
    # It names the cache after the function, so the digest goes in the name.
    function.__qualname__ += "_" + _source_digest(Path(inspect.getfile(function)).parent)
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def kernel_copy(compiled: Any, purpose: str) -> Any:
    """A kernel again, with a cache of its own for this `purpose`.

    numba lists all of a kernel's signatures in one pickle. If any names a class that cannot be
    imported, such as another script's, the kernel fails for every caller.
    """
    original = compiled.py_func
    function = types.FunctionType(original.__code__, original.__globals__, original.__name__)
    function.__qualname__ += "_" + hashlib.sha256(purpose.encode()).hexdigest()[:8]
    return kernel(function)


def inlined(function: _Function) -> _Function:
    """Compile a small helper into each kernel that calls it. Python cannot call it."""
    return cast(_Function, numba.njit(**_INLINE, **_OPTIONS)(function))


def borrowing(function: _Function) -> _Function:
    """As `inlined`, for a helper that makes no array. It skips counting references to its own."""
    return cast(_Function, numba.njit(_nrt=False, **_INLINE, **_OPTIONS)(function))
