"""The cache of compiled code is never stale, and never stops a command."""

import importlib
import sys
from pathlib import Path

import numba.core.caching
import pytest

CALLER = """
from cosim_plant.jit import compiled
from callee import scaled
@compiled
def outer(x):
    return scaled(x) + 1
"""
CALLEE = """
from cosim_plant.jit import {kind}
from constants import GAIN
@{kind}
def scaled(x):
    return GAIN * x {more}
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """What a new process would compute from three modules, and whether it found the code in the cache."""

    def compute(gain=2, more="", kind="nested"):
        sources = {"constants": f"GAIN = {gain}", "callee": CALLEE.format(kind=kind, more=more), "caller": CALLER}
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        outer = importlib.import_module("caller").outer
        result = outer(10)
        for name in sources:
            del sys.modules[name]
        return result, bool(outer.stats.cache_hits)

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return compute


@pytest.mark.parametrize("kind", ["compiled", "inlined", "nested"])
def test_a_change_in_a_callee_or_its_constant_is_a_miss(fresh, kind):
    assert [fresh(kind=kind), fresh(kind=kind)] == [(21, False), (21, True)]
    assert fresh(more="+ 5", kind=kind) == (26, False)
    assert fresh(gain=3, more="+ 5", kind=kind) == (36, False)


def test_a_file_cut_short_is_a_miss_and_is_mended(fresh, tmp_path):
    fresh()
    (entry,) = tmp_path.glob("__pycache__/*.nbc")
    for size in (entry.stat().st_size // 2, 0):
        entry.write_bytes(entry.read_bytes()[:size])
        assert [fresh(), fresh()] == [(21, False), (21, True)]


def test_a_full_quota_is_a_miss(fresh, tmp_path, monkeypatch):
    def write_half(path, data, write=Path.write_bytes):
        write(path, data[:99])
        raise OSError(27, "File too large")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert [fresh(), fresh()] == [(21, False)] * 2 and not list(tmp_path.glob("__pycache__/*"))


def test_it_runs_where_no_folder_can_be_written(fresh, monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    assert [fresh(), fresh()] == [(21, False)] * 2
