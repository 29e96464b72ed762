"""Arrays in the work folder, which any thread or worker reads when it needs them."""

import math
import mmap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

_KEPT_BYTES = 64e6  # Of all the files of one kind, for them to stay in memory.


@dataclass(frozen=True, eq=False)
class StoredArray:
    """The bytes of a file from `offset` on. It is one of `siblings` such files: if together they
    are small, it is read once and kept, and else it is mapped only while it is in use."""

    path: Path
    dtype: type[np.generic]
    shape: tuple[int, ...]
    siblings: int
    offset: int = 0
    _kept: list[np.ndarray] = field(default_factory=list)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def read(self) -> np.ndarray:
        for kept in self._kept:
            return kept
        small = self.nbytes * self.siblings < _KEPT_BYTES
        with self.path.open("rb") as file:
            file.seek(self.offset)
            whole = b"" if small else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            content = file.read(self.nbytes) if small else memoryview(whole)[self.offset :]
        array = np.frombuffer(content, self.dtype, math.prod(self.shape)).reshape(self.shape)
        if small:
            self._kept[:] = [array]
        return array

    def forget(self) -> None:
        """Free the memory, until it is read again."""
        self._kept.clear()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": []}
