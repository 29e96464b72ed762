import importlib
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from numba.core.caching import IndexDataCacheFile

from meshtex.numeric import compiled
from meshtex.render import average

FILES = {
    "kept_constants": "import numpy as np\nTABLE = np.array([100])\nSTEP = 1000\n",
    "kept_inner": (
        "from meshtex.numeric.compiled import inlined\n"
        "from kept_constants import TABLE\n"
        "@inlined\n"
        "def inner(x):\n"
        "    return x + 10 + TABLE[0]\n"
    ),
    "kept_outer": (
        "import kept_constants\n"
        "from meshtex.numeric.compiled import kernel\n"
        "from kept_inner import inner\n"
        "@kernel\n"
        "def outer(x):\n"
        "    return inner(x) + kept_constants.STEP\n"
    ),
}


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Gives the outer kernel as a new process would find it."""
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in FILES:
            sys.modules.pop(name, None)

    def load():
        forget()
        return importlib.import_module("kept_outer").outer

    yield load
    forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "result"),
    [
        ("kept_inner", "+ 10", "+ 20", 1121),
        ("kept_constants", "[100]", "[200]", 1211),
        ("kept_constants", "1000", "2000", 2111),
    ],
)
def test_a_kernel_is_kept_until_what_it_uses_changes(
    tmp_path, fresh_kernel, name, old, new, result
):
    assert fresh_kernel()(1) == 1111
    again = fresh_kernel()
    assert again(1) == 1111 and again.stats.cache_hits and not again.stats.cache_misses
    (tmp_path / f"{name}.py").write_text(FILES[name].replace(old, new))
    assert fresh_kernel()(1) == result


def test_a_kernel_depends_on_the_file_of_its_instructions():
    source = Path(compiled.__file__).with_name("lanes.py").read_text("utf-8").encode()
    assert source in compiled._function_parts(average._average.py_func, set())


@pytest.mark.parametrize(
    ("owner", "name"),
    [(tempfile, "TemporaryFile"), (IndexDataCacheFile, "save")],
    ids=["read-only", "full"],
)
def test_kernels_run_where_nothing_can_be_written(tmp_path, fresh_kernel, monkeypatch, owner, name):
    def refuse(*_, **__):
        raise OSError("cannot write")

    monkeypatch.setattr(owner, name, refuse)
    assert fresh_kernel()(1) == 1111
    assert not list(tmp_path.rglob("*.nbi"))


NUMBA_CHANGES = {
    "cache class moved": "del caching.FunctionCache",
    "cache built otherwise": "caching.FunctionCache.__init__ = lambda self: None",
    "cache methods renamed": "rename('load_overload'); rename('save_overload')",
    "cache key renamed": "rename('_index_key')",
    "cache attribute renamed": "rename('_cache')",
    "options dropped": (
        "for name in ('_nrt', 'no_cpython_wrapper', 'no_cfunc_wrapper', 'forceinline'):\n"
        "    delattr(next(c for c in cpu.CPUTargetOptions.__mro__ if name in vars(c)), name)"
    ),
    "options class moved": "del cpu.CPUTargetOptions",
}
WITH_ANOTHER_NUMBA = """
import inspect, pathlib, sys
from numba.core import caching, ccallback, cpu, dispatcher, registry

def rename(old):
    "In Numba's cache and dispatcher, both where it is defined and where it is used."
    for owner in (caching.NullCache, caching.Cache, dispatcher.Dispatcher):
        for member in list(vars(owner).values()):
            if inspect.isfunction(function := getattr(member, "fget", member)):
                code = function.__code__
                names = tuple(name + "_2" * (name == old) for name in code.co_names)
                function.__code__ = code.replace(co_names=names)
        if old in vars(owner):
            setattr(owner, old + "_2", vars(owner)[old])
            delattr(owner, old)

exec(sys.argv[1])
sys.path.insert(0, sys.argv[2])
constants = pathlib.Path(sys.argv[2], "kept_constants.py")
for _ in range(2):
    print(__import__("kept_outer").outer(1))
    constants.write_text(constants.read_text().replace("[100]", "[200]"))
    for name in ("kept_outer", "kept_inner", "kept_constants"):
        del sys.modules[name]
"""


@pytest.mark.parametrize("change", NUMBA_CHANGES)
def test_kernels_run_and_are_never_stale_when_numba_changes(tmp_path, fresh_kernel, change):
    assert fresh_kernel()(1) == 1111
    words = [sys.executable, "-B", "-c", WITH_ANOTHER_NUMBA, NUMBA_CHANGES[change], tmp_path]
    results = subprocess.check_output(words, cwd=Path(__file__).parents[2])
    assert results.split() == [b"1111", b"1211"]


def test_the_installed_numba_has_every_option_that_saves_time():
    assert compiled._supported(compiled._INLINE_HINTS) == compiled._INLINE_HINTS


def test_a_damaged_cache_is_replaced(tmp_path, fresh_kernel):
    fresh_kernel()(1)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert fresh_kernel()(1) == 1111
    again = fresh_kernel()
    assert again(1) == 1111 and again.stats.cache_hits
