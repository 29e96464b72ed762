"""The library never prints: it tells a callback how far each stage has come."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, its steps done and its steps in all."""


def stepping(stage: str, total: int, progress: Progress | None) -> Callable[[], None]:
    """Begin a stage of so many unlike steps, and give the function to call after each."""
    steps = tracked(range(total), total, stage, progress)
    next(steps, None)

    def step() -> None:
        next(steps, None)

    return step


def tracked(
    items: Iterable[Item], total: int, stage: str, progress: Progress | None
) -> Iterator[Item]:
    if progress:
        progress(stage, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        if progress:
            progress(stage, done, total)
