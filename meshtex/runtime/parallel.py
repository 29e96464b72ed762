"""Running independent pieces of work on the cores of this machine."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar
from weakref import WeakSet

from calib.errors import InputError
from meshtex.runtime.threads import libraries_on_one_thread

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_pools: ContextVar[WeakSet[ThreadPoolExecutor] | None] = ContextVar("pools", default=None)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def using_cores(jobs: int | None) -> Iterator[None]:
    """Give `map_pieces` this many threads (None: all cores). Every job runs inside this."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}; give 1 or more, or leave it out to use every core")
    token = _threads.set(jobs or _threads.get())
    try:
        with libraries_on_one_thread(), _leaving_no_work():
            yield
    finally:
        _threads.reset(token)


@contextmanager
def _leaving_no_work() -> Iterator[None]:
    """An error can leave a `map_pieces` suspended, with its threads still inside the libraries
    whose settings are about to be put back."""
    pools: WeakSet[ThreadPoolExecutor] = WeakSet()
    token = _pools.set(pools)
    try:
        yield
    finally:
        _pools.reset(token)
        for pool in list(pools):
            pool.shutdown(cancel_futures=True)


def map_pieces(
    work: Callable[[Piece], Result], pieces: Iterable[Piece], waiting: int = 0
) -> Iterator[Result]:
    """Yield `work(piece)` in order, with few results `waiting`. Nested calls run serially."""
    threads = _threads.get() or available_cores()
    if threads == 1:
        yield from map(work, pieces)
        return
    pool = ThreadPoolExecutor(threads, initializer=_threads.set, initargs=(1,))
    if (pools := _pools.get()) is not None:
        pools.add(pool)
    running: deque[Future[Result]] = deque()
    try:
        for piece in pieces:
            running.append(pool.submit(work, piece))
            if len(running) >= max(2 * threads, waiting):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def together(*calls: Callable[[], Any]) -> list[Any]:
    """The results of unlike steps, run side by side. Each may use `map_pieces` on all cores."""
    if (_threads.get() or available_cores()) == 1:
        return [call() for call in calls]
    with ThreadPoolExecutor(len(calls) - 1) as pool:
        others = [pool.submit(copy_context().run, call) for call in calls[1:]]
        return [calls[0](), *(other.result() for other in others)]


@contextmanager
def started(work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Iterator[Result]]:
    """As `map_pieces`, but the work begins at once, and goes on while the caller does something
    else. All results may wait, so they must be small."""
    threads = _threads.get() or available_cores()
    if threads == 1:
        yield map(work, pieces)
        return
    pool = ThreadPoolExecutor(threads, initializer=_threads.set, initargs=(1,))
    try:
        yield pool.map(work, pieces)
    finally:
        pool.shutdown(cancel_futures=True)


def spans(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into pieces of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def row_bands(height: int, width: int, most_texels: int = 1 << 13) -> list[slice]:
    """Cut a picture's rows into bands of at most `most_texels`, or of one row."""
    return spans(height, max(1, most_texels // width))
