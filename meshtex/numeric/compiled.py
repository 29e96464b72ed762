"""The one way in which loops are compiled.

Numba's public cache misses changes in other files, and its public options compile slowly. So this
uses some private parts, each only if it is found: without them, kernels just take longer.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the assumption that there are no infinities or NaNs.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
_KERNEL_HINTS = {"no_cfunc_wrapper": True}
_INLINE_HINTS = _KERNEL_HINTS | {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
_PACKAGE = __name__.partition(".")[0]
_listeners: list[Callable[[], None]] = []

as_int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]
"""For kernels' integer arguments: each other width, and each literal, is compiled once more."""


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. A kernel runs on one thread, without the GIL.

    Threads come from `meshtex.runtime.parallel`, over pieces whose bounds do not depend on the
    number of cores, so that results do not either.
    """
    compiled: Any = numba.njit(**_OPTIONS, **_supported(_KERNEL_HINTS))(function)
    with suppress(Exception):  # With nowhere to write, or another Numba, each run compiles.
        compiled._cache = _Cache(function, compiled._cache)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A part of other kernels. Python cannot call it, which spares much of the time to compile.

    It counts no references, which is slow in inner loops, so it may not make or return an array.
    """
    return cast(Function, numba.njit(**_OPTIONS, **_supported(_INLINE_HINTS))(function))


@contextmanager
def on_cache_miss(listener: Callable[[], None]) -> Iterator[None]:
    """Call it, from any thread, before a kernel is compiled for the cache."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _supported(hints: dict[str, bool]) -> dict[str, Any]:
    """Numba refuses an option that it does not know, and only when it comes to compile."""
    try:
        known = import_module("numba.core.cpu").CPUTargetOptions
    except (ImportError, AttributeError):
        return {}
    return {name: value for name, value in hints.items() if hasattr(known, name)}


class _Cache:
    """Numba watches a kernel's own file, but builds in callees and constants from others too.

    So a digest of those goes with each signature. This wraps Numba's cache and does not inherit
    from it, so that no method which Numba adds or renames can reach the disk without the digest.
    """

    def __init__(self, function: Any, null_cache: Any) -> None:
        self._function, self._null_cache = function, null_cache
        self._disk = import_module("numba.core.caching").FunctionCache(function)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._null_cache, name)

    def load_overload(self, sig: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            compiled = self._disk.load_overload(self._key(sig), *arguments, **keywords)
        except Exception:
            with suppress(Exception):  # A damaged index would stop every later save.
                self._disk.flush()
            compiled = None
        for listener in _listeners if compiled is None else ():
            listener()
        return compiled

    def save_overload(self, sig: Any, *arguments: Any, **keywords: Any) -> None:
        with suppress(Exception):  # A full disk costs the next run some time, and this one nothing.
            self._disk.save_overload(self._key(sig), *arguments, **keywords)

    def _key(self, sig: Any) -> tuple[Any, str]:
        options = _OPTIONS | _supported(_INLINE_HINTS) | {"fastmath": sorted(_FAST_MATH)}
        parts = [repr(options).encode(), *_function_parts(self._function, set())]
        return sig, hashlib.sha256(b"\0".join(parts)).hexdigest()


def _function_parts(function: Any, seen: set[int]) -> Iterator[bytes]:
    yield from _parts((function.__code__, function.__defaults__), function.__globals__, (), seen)


def _parts(
    value: Any, scope: dict[str, Any], names: tuple[str, ...], seen: set[int]
) -> Iterator[bytes]:
    """What compiled code takes from a value, when it uses `names` and has the globals `scope`."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, int | float | complex | str | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, scope, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code + repr(value.co_names).encode()
        used = tuple(scope.get(name) for name in value.co_names)
        yield from _parts((value.co_consts, used), scope, value.co_names, seen)
    elif isinstance(value, ModuleType):
        yield from _parts(tuple(vars(value).get(name) for name in names), scope, (), seen)
    elif id(value) not in seen:
        seen.add(id(value))
        if is_jitted(value):
            yield from _function_parts(value.py_func, seen)
        elif str(getattr(value, "__module__", "")).startswith(f"{_PACKAGE}."):
            # Our own instructions and named tuples, which are as their files define them.
            yield inspect.getsource(inspect.getmodule(value) or value).encode()
