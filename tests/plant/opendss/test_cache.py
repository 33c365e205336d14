"""What was read is kept, and is never served once anything that went into it has changed."""

import dataclasses
import os
import shutil
from unittest.mock import patch

import numpy as np
import pytest

from cosim_plant import child
from cosim_plant.errors import InputError
from cosim_plant.opendss import cache
from cosim_plant.opendss.reader import read_feeder
from cosim_plant.packing import pack, unpack
from support import FEEDERS, mini, read


@pytest.fixture(scope="module")
def first_reading(tmp_path_factory):
    home = tmp_path_factory.mktemp("cache")
    (folder := home / "work").mkdir()
    (folder / "more.dss").write_text("New Load.more bus1=a2 kv=12.47 kw=100 daily=day\n")
    (folder / "day.csv").write_text("0.5\n1.0\n")
    path = mini(folder, "New Loadshape.day npts=2 interval=12 csvfile=day.csv", "Redirect more", "Buscoords xy.csv")
    with patch.dict(os.environ, COSIM_CACHE=str(folder / "kept")):
        network = read_feeder(path)
    shutil.copytree(folder, home / "as-read")
    return path, network


@pytest.fixture
def path(first_reading, monkeypatch):
    """A script that has been read once."""
    folder = first_reading[0].parent
    shutil.rmtree(folder)
    shutil.copytree(folder.with_name("as-read"), folder)
    monkeypatch.setenv("COSIM_CACHE", str(folder / "kept"))
    assert cache.recall(first_reading[0])
    return first_reading[0]


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if dataclasses.is_dataclass(ours):
        for field in dataclasses.fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, tuple | list):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(ours, dict):
        assert_same(list(ours.items()), list(theirs.items()))
    elif isinstance(ours, np.ndarray):
        assert (ours.dtype, ours.shape, ours.tobytes()) == (theirs.dtype, theirs.shape, theirs.tobytes())
    else:
        assert ours == theirs


def test_a_second_reading_starts_no_process_and_gives_the_same_network(path, first_reading):
    with patch.object(child, "start", side_effect=AssertionError):
        assert_same(read_feeder(path), first_reading[1])


@pytest.mark.parametrize("name", ["riverbend.dss", "campus.dss", "twin13.dss"])
def test_packing_keeps_every_bit(name):
    network = read(FEEDERS / name)
    assert_same(unpack(pack(network)), network)


@pytest.mark.parametrize("name", ["feeder.dss", "more.dss", "day.csv"])
def test_an_edit_is_seen_though_the_size_and_time_stay(path, name):
    file = path.with_name(name)
    before = file.stat()
    file.write_bytes(file.read_bytes().replace(b"1", b"2", 1))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert cache.recall(path) is None


@pytest.mark.parametrize("name", ["xy.csv", "more"])
def test_a_new_file_that_a_name_would_now_find_is_seen(path, name):
    path.with_name(name).write_text("")
    assert cache.recall(path) is None


def test_a_file_that_has_gone_is_an_error_again(path):
    path.with_name("more.dss").unlink()
    with pytest.raises(InputError, match="cannot find the file 'more'"):
        read_feeder(path)


def test_other_code_neither_uses_an_entry_nor_writes_one_in_its_name(path, first_reading, monkeypatch):
    monkeypatch.setattr(cache, "_CODE", "another")
    cache.keep(path, first_reading[1], ())
    assert cache.recall(path) is None


def test_a_damaged_entry_is_a_miss(path):
    (entry,) = cache.folder().iterdir()
    whole = entry.read_bytes()
    cut = [whole[:size] for size in (0, 20, len(whole) // 2, len(whole) - 1)]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(0, len(whole), 97)]
    for damaged in (*cut, *flipped, b"[]\n", b"7\n"):
        entry.write_bytes(damaged)
        assert cache.recall(path) is None


@pytest.mark.parametrize("setting", ["off", "feeder.dss/kept"])
def test_a_cache_that_is_off_or_cannot_be_written_is_a_miss(path, first_reading, monkeypatch, setting):
    monkeypatch.chdir(path.parent)
    monkeypatch.setenv("COSIM_CACHE", setting)
    cache.keep(path, first_reading[1], ())
    assert cache.recall(path) is None


@pytest.mark.parametrize("limit", ["MAX_ENTRIES", "MAX_BYTES"])
def test_the_longest_unused_entries_go_and_other_files_stay(path, first_reading, monkeypatch, limit):
    (oldest,) = cache.folder().iterdir()
    os.utime(oldest, (1, 1))
    (notes := cache.folder() / "notes.network").write_text("mine")
    monkeypatch.setattr(cache, limit, 2 if limit == "MAX_ENTRIES" else 2.5 * oldest.stat().st_size)
    for name in "ab":
        cache.keep(path.with_name(name), first_reading[1], ())
    assert len(list(cache.folder().iterdir())) == 3
    assert notes.exists()
    assert not oldest.exists()


def test_packed_bytes_can_name_only_the_networks_own_records(first_reading):
    ours = b"cosim_plant.network.model:Network"
    with pytest.raises(TypeError, match="not one of the network's records"):
        unpack(pack(first_reading[1]).replace(ours, b"subprocess:Popen".ljust(len(ours))))
