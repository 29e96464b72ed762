"""Finished pieces of a run, kept on disk so that memory stays bounded and a run can resume."""

import hashlib
import io
import os
import re
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import BinaryIO

import cv2
import numba
import numpy as np
import scipy
from numpy.lib import format as npy

from calib.errors import InputError, warn
from meshtex.runtime.output import NO_SPACE, WORK_SUFFIX, is_fixed_in_place
from meshtex.runtime.staging import take_lock
from meshtex.runtime.stored_array import StoredArray

Arrays = dict[str, np.ndarray]

LIBRARIES = {library.__name__: library.__version__ for library in (cv2, numba, np, scipy)}
"""Those whose version may change a piece's bytes."""

_FINGERPRINT = re.compile(r"[0-9a-f]{32}")
_PACKAGES = (Path(__file__).parents[1], Path(__file__).parents[2] / "calib")
_PIECE, _RAW, _UNFINISHED = ".piece", ".raw", ".part"


class TransientError(InputError):
    """A failure that is no fault of the job's files, so its finished pieces are kept."""


@dataclass(frozen=True)
class Store:
    """A piece is a checksum, then .npy arrays: their names, and each in turn.

    It may have a file `path(name, ".raw")`, written first, which the checksum covers too.
    `outdated` runs go with the first piece saved, so a refused run costs an earlier one nothing.
    """

    folder: Path
    outdated: list[Path] = field(default_factory=list)

    def path(self, name: str, suffix: str = _PIECE) -> Path:
        return self.folder / (name + suffix)

    def has(self, name: str) -> bool:
        """Whether the piece is whole. A power cut can leave a file that has its name but is not."""
        try:
            with self.path(name).open("rb") as file:
                return file.read(4) == self._checksum(name, file.read())
        except OSError:
            return False

    def save(self, name: str, arrays: Arrays) -> Arrays:
        while self.outdated:
            shutil.rmtree(self.outdated.pop(), ignore_errors=True)
        parts: list[bytes | memoryview] = []
        for array in map(np.asarray, (np.array(list(arrays), str), *arrays.values())):
            header, rows = io.BytesIO(), np.ascontiguousarray(array).reshape(array.shape)
            npy.write_array_header_1_0(header, npy.header_data_from_array_1_0(rows))
            parts += [header.getvalue(), rows.reshape(-1).view(np.uint8).data]
        unfinished = self.path(name, f".{os.getpid()}{_UNFINISHED}")
        with unfinished.open("wb") as file:
            for part in (self._checksum(name, *parts), *parts):
                file.write(part)
        unfinished.replace(self.path(name))
        return arrays

    def save_array(self, name: str, array: np.ndarray, siblings: int) -> StoredArray:
        """For workers to read. It is no piece, so a run that resumes makes it again."""
        path = self.path(name, _RAW)
        path.write_bytes(np.ascontiguousarray(array).data)
        return StoredArray(path, array.dtype.type, array.shape, siblings)

    def load(self, name: str, *keys: str) -> Arrays:
        with self.path(name).open("rb") as file:
            file.seek(4)
            arrays = {key: np.load(file) for key in np.load(file).tolist()}
        return {key: arrays[key] for key in keys or arrays}

    def _checksum(self, name: str, *content: bytes | memoryview) -> bytes:
        value = zlib.crc32(name.encode())
        for part in content:
            value = zlib.crc32(part, value)
        with suppress(FileNotFoundError), self.path(name, _RAW).open("rb") as raw:
            while block := raw.read(1 << 20):
                value = zlib.crc32(block, value)
        return value.to_bytes(4)


def fingerprint(parts: Iterable[Path | np.ndarray | str]) -> str:
    """A name for these inputs and this very code. Files count by their content."""
    return _digest((code_fingerprint(), repr(LIBRARIES), *parts))


@cache
def code_fingerprint() -> str:
    """Remembered, because a process goes on running its code when the files are upgraded."""
    sources = (path for package in _PACKAGES for path in package.rglob("*.py"))
    return _digest(sorted(path.read_text("utf-8") for path in sources))


def _digest(parts: Iterable[Path | np.ndarray | str]) -> str:
    whole = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            with part.open("rb") as file:
                whole.update(hashlib.file_digest(file, "sha256").digest())
        elif isinstance(part, np.ndarray):
            whole.update(f"{part.shape}{part.dtype}".encode())
            whole.update(hashlib.sha256(np.ascontiguousarray(part).data).digest())
        else:
            whole.update(hashlib.sha256(part.encode(errors="surrogatepass")).digest())
    return whole.hexdigest()[:32]


def work_folder(output: Path) -> Path:
    """Beside the output, or in it if that is the only way to be on its disk."""
    output = output.resolve()
    if is_fixed_in_place(output):
        return output / WORK_SUFFIX
    return output.parent / f".{output.name}{WORK_SUFFIX}"


@contextmanager
def store_beside(output: Path, name: str) -> Iterator[Store]:
    """The store of the run with this fingerprint. It outlives only a run that could go on."""
    root = work_folder(output)
    with _held(root, output):
        others = [run for run in root.iterdir() if _FINGERPRINT.fullmatch(run.name)]
        store = Store(root / name, [run for run in others if run.name != name])
        store.folder.mkdir(exist_ok=True)
        _remove_unfinished(store)
        try:
            yield store
        except BaseException as error:
            refused = isinstance(error, InputError) and not isinstance(error, TransientError)
            _leave(store, keep=not refused)
            if isinstance(error, OSError) and error.errno in NO_SPACE and not error.filename:
                message = f"not written ({error.strerror}); free some space on its disk"
                raise OSError(error.errno, message, os.fspath(output)) from error
            raise
        for run in (store.folder, *store.outdated):
            shutil.rmtree(run, ignore_errors=True)


def _leave(store: Store, keep: bool) -> None:
    if not (keep and any(store.folder.glob(f"*{_PIECE}"))):
        shutil.rmtree(store.folder, ignore_errors=True)
        return
    with suppress(OSError):  # The error that stopped the run matters more.
        _remove_unfinished(store)
        megabytes = sum(path.stat().st_size for path in store.folder.iterdir()) / 1e6
        warn(
            f"{megabytes:,.1f} MB of finished pieces are kept in {store.folder.parent}; "
            "run the same command again to carry on from them, or delete that folder"
        )


def _remove_unfinished(store: Store) -> None:
    for path in list(store.folder.iterdir()):
        if not path.with_suffix(_PIECE).exists():
            path.unlink(missing_ok=True)


@contextmanager
def _held(root: Path, output: Path) -> Iterator[None]:
    """The work folder, for this run alone. It goes if left empty, with any made to hold it."""
    missing = [folder for folder in root.parents if not folder.exists()]
    try:
        with _lock(root, output) as lock:
            try:
                yield
            finally:
                if os.name == "nt":  # Where an open file cannot be removed.
                    lock.close()
                with suppress(OSError):
                    (root / "lock").unlink()
    finally:
        with suppress(OSError):
            for folder in (root, *missing):
                folder.rmdir()


def _lock(root: Path, output: Path) -> BinaryIO:
    while True:
        try:
            root.mkdir(parents=True, exist_ok=True)
            lock = (root / "lock").open("ab")
        except OSError as error:
            message = f"not written ({error.strerror}); choose an output that you can write to"
            raise OSError(error.errno, message, os.fspath(output)) from error
        if take_lock(lock) is False:
            lock.close()
            raise InputError(
                f"another run is making {output}; wait for it, or choose another output"
            )
        with suppress(FileNotFoundError):  # A run that has just ended removed the one we opened.
            if os.path.samestat(os.fstat(lock.fileno()), (root / "lock").stat()):
                return lock
        lock.close()
